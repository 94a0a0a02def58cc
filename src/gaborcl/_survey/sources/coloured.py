"""Noise with a spectrum of its own, such as the 1/f noise of a ground experiment."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gaborcl._survey.fields import Field, autos, fields_of_noise, spin_rows, stokes_of
from gaborcl._survey.sources.interface import Canvas, Generators, NoiseSource, Response
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._types import Floats


def knee_spectrum(knee: Floats, slope: Floats, flat_below: int, lmax: int) -> Floats:
    """1 + (knee/ℓ)^slope, constant below ℓ = `flat_below`, for a knee and a slope (2,) of each
    spin: (2, lmax + 1).
    """
    ell = np.maximum(np.arange(lmax + 1), max(flat_below, 1))
    return 1 + (np.reshape(knee, (-1, 1)) / ell) ** np.reshape(slope, (-1, 1))


def white_floor(ratio: Floats) -> Floats:
    """For each spin, the part of a `ColouredNoise.ratio` that is drawn as white noise: (2,)."""
    return np.minimum(ratio[:, 2:].min(axis=1), 1)


@dataclass(frozen=True)
class ColouredNoise(NoiseSource):
    """Each pixel's σ times a field whose power is `ratio` (2, lmax + 1) of the white, by spin.

    It is white noise, at the least of that ratio or 1, plus σ√Δ times an isotropic field with the
    rest from ℓ = 2. In that part Q and U have one σ, with σ² = (QQ + UU)/2.
    """

    ratio: Floats

    @cached_property
    def _floor(self) -> Floats:
        return white_floor(self.ratio)

    @cached_property
    def _white(self) -> WhiteNoise:
        each = [
            self.variance[field.noise_rows] * self._floor[field.spin_row, None]
            for field in fields_of_noise(self.variance)
        ]
        return WhiteNoise(variance=np.concatenate(each))

    def _excess(self, fields: tuple[Field, ...]) -> Floats:
        """C_ℓ of the isotropic field: (T E B, lmax + 1)."""
        rows = spin_rows(stokes_of(fields))
        excess = (self.ratio - self._floor[:, None])[rows]
        excess[:, :2] = 0
        return excess

    def _envelope(self, fields: tuple[Field, ...], areas: Floats) -> Floats:
        """σ√Δ: (fields, pixels)."""
        return np.sqrt([field.variance(self.variance) * areas for field in fields])

    def draw(self, canvas: Canvas, generators: Generators) -> Floats:
        maps = self._white.draw(canvas, generators)
        added = canvas.isotropic(self._excess(canvas.fields), generators)
        envelopes = self._envelope(canvas.fields, canvas.transform.areas)
        for field, envelope in zip(canvas.fields, envelopes, strict=True):
            added[field.rows] *= envelope.astype(added.dtype)[:, None]
        maps += added
        return maps

    def mean(self, response: Response) -> Floats:
        white = self._white.mean(response)
        cl = np.zeros((white.shape[2], self.ratio.shape[1]))
        cl[autos(stokes_of(response.fields))] = self._excess(response.fields)
        return white + response.to_isotropic(cl, self._envelope(response.fields, response.areas))

    def power_over_white(self, lmax: int) -> Floats:
        return self.ratio[:, : lmax + 1]

    def up_to(self, lmax: int) -> Self:
        return replace(self, ratio=self.ratio[:, : lmax + 1])
