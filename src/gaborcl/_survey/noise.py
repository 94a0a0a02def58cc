"""The white level of noise, and its patterns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Geometry, blocks
from gaborcl._survey.fields import fields
from gaborcl._survey.windows import Patch, centre, radius
from gaborcl._types import Floats, Ints


def white_variance(areas: Floats, uk_arcmin: float) -> Floats:
    """σ² in µK², on pixels of these areas, of white noise of the given depth."""
    return np.radians(uk_arcmin / 60) ** 2 / areas


def radial_pattern(vectors: Floats, patch: Patch, edge_ratio: float) -> Floats:
    """σ/σ₀ = 1 + (edge_ratio − 1)(θ/θ_C)² inside the patch, and edge_ratio beyond it."""
    x = directions.angle_between(vectors, centre(patch)) / radius(patch.window)
    return 1 + (edge_ratio - 1) * np.minimum(x, 1) ** 2


def uneven_pattern(vectors: Floats, patch: Patch, contrast: float) -> Floats:
    """σ/σ₀ between 1 and `contrast`, in smooth lumps about half as wide as the patch."""
    x, y, z = directions.frame(patch.lon, patch.lat) @ vectors.T * (np.pi / radius(patch.window))
    return 1 + (contrast - 1) * (1 + np.sin(1.1 * x + 0.5) * np.cos(0.8 * y + 0.3 * z)) / 2


def power_for_unit_snr(
    geometry: Geometry, pixels: Ints, pattern: Floats, patch: Patch, signal: float
) -> float:
    """σ₀²Δ at which noise σ₀·pattern has the power `signal` (C_ℓ B_ℓ², µK²) in the patch.

    The noise is averaged under a Gaussian cut at 3σ at the patch's rim, whatever the patch's
    own window, so that changing the window's shape does not change the instrument.
    """
    x = geometry.angles(pixels, centre(patch)) / radius(patch.window)
    weight, areas = np.where(x <= 1, np.exp(-9 * x**2), 0), geometry.areas(pixels)
    return signal / float(np.average(pattern**2, weights=weight * areas))


def stokes_variance(stokes: str, variance: Floats, pol_ratio: float) -> Floats:
    """The rows II, QQ, QU and UU that `stokes` has, if Q and U have `pol_ratio` times this rms."""
    scales = [[pol_ratio**2, 0, pol_ratio**2] if f.spin else [1] for f in fields(stokes)]
    return np.outer(np.concatenate(scales), variance)


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """White noise that reads no file. It has none if neither level is given."""

    pattern: Literal["uniform", "radial", "pattern"] = "uniform"
    uk_arcmin: float | None = None
    unit_snr_at: int | None = None
    edge_ratio: float = 5.0
    contrast: float = 3.0
    pol_ratio: float = 2**0.5

    def variance(
        self,
        geometry: Geometry,
        stokes: str,
        pixels: Ints,
        patch: Patch,
        signal: Floats,
        *,
        on: Ints | None = None,
    ) -> Floats:
        """The noise's rows in µK², laid out about `patch`. `signal` is C_ℓ B_ℓ² of TT, or EE. Its
        level is set `on` the survey's pixels, if those are others.
        """
        pattern = self._pattern(geometry, pixels, patch)
        if self.unit_snr_at is None:
            level = white_variance(geometry.areas(pixels), self.uk_arcmin or 0)
        else:
            own, own_pattern = (
                (pixels, pattern) if on is None else (on, self._pattern(geometry, on, patch))
            )
            power = power_for_unit_snr(geometry, own, own_pattern, patch, signal[self.unit_snr_at])
            level = power / geometry.areas(pixels) / (self.pol_ratio**2 if stokes == "QU" else 1)
        return stokes_variance(stokes, level * pattern**2, self.pol_ratio)

    def _pattern(self, geometry: Geometry, pixels: Ints, patch: Patch) -> Floats:
        pattern = np.ones(len(pixels))
        for block in blocks(len(pixels)):
            if self.pattern == "radial":
                vectors = geometry.vectors(pixels[block])
                pattern[block] = radial_pattern(vectors, patch, self.edge_ratio)
            elif self.pattern == "pattern":
                vectors = geometry.vectors(pixels[block])
                pattern[block] = uneven_pattern(vectors, patch, self.contrast)
        return pattern


def ring_average(ring_theta: Floats, theta: Floats, values: Floats, weight: Floats) -> Floats:
    """The weighted mean of `values` at angles `theta` on the nearest of the rings."""
    ring: Ints = np.searchsorted((ring_theta[1:] + ring_theta[:-1]) / 2, theta)
    total = np.bincount(ring, weight, len(ring_theta))
    seen = total > 0
    mean = np.bincount(ring, weight * values, len(ring_theta))[seen] / total[seen]
    return np.interp(ring_theta, ring_theta[seen], mean)
