"""Between a disc's modes and its pixels.

An axis of modes runs over m, then the real and imaginary parts, then that m's modes.
"""

from collections.abc import Sequence

import numpy as np

from gaborcl._estimators.qml.algebra import real_parts
from gaborcl._estimators.qml.modes import Modes, grid_of
from gaborcl._estimators.qml.pixel_noise import PixelNoise, times
from gaborcl._progress import progress
from gaborcl._sphere.disc import DiscTransform
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


class ModeTransform:
    """G F between the modes and white data, which are a list by field of (parts, pixels, sets)."""

    def __init__(
        self, survey: Survey, by_m: Sequence[Modes], noises: Sequence[Sequence[PixelNoise]]
    ) -> None:
        grid, view = grid_of(survey), survey.view(0)
        self._disc = DiscTransform(grid, view.vectors(), view.axes, float)
        self._by_m, self.noises, self._fields = by_m, noises, survey.fields
        self._first_ring, self._rings = grid.first_ring, len(grid.reach)
        self.ends = np.cumsum([0, *(2 * modes.rows.shape[-1] for modes in by_m)])

    def _factor(self, modes: Modes, channel: int, rows: slice) -> tuple[int, Floats]:
        """The first ring that an m reaches, and F of the field that has these `rows` of a map."""
        first = self._first_ring[modes.m]
        count = self._rings - first
        return first, modes.factors[channel, rows.start * count : rows.stop * count].astype(float)

    def columns(self, modes: Modes, channel: int) -> list[Floats]:
        """Each mode of one m, without the templates."""
        found = []
        for field, noise in zip(self._fields, self.noises[channel], strict=True):
            # An order m > 0 splits its variance between its real and imaginary parts.
            first, factor = self._factor(modes, channel, field.rows)
            factor = np.hstack([factor, 1j * factor]) / np.sqrt(real_parts(modes.m))
            on_rings = self._disc.room(field.parts, factor.shape[1])
            on_rings[:] = 0
            on_rings[modes.m, first:] = factor.reshape(-1, *on_rings.shape[2:])
            white = times(noise.turned, self._disc.synthesise(on_rings))
            found.append(noise.removal.apply(white))
        return found

    def transposed(self, white: Sequence[Floats], channel: int, count: int | None = None) -> Floats:
        """(G F)ᵀ of white data, for the first `count` of the m: (modes, sets)."""
        by_m, sets = self._by_m[:count], white[0].shape[-1]
        found = np.zeros((self.ends[len(by_m)], sets))
        for field, noise, data in zip(self._fields, self.noises[channel], white, strict=True):
            on_rings = self._disc.analyse(times(noise.turned.swapaxes(0, 1), data))
            for modes, out in zip(by_m, np.split(found, self.ends[1:]), strict=False):
                first, factor = self._factor(modes, channel, field.rows)
                projected = factor.T @ on_rings[modes.m, first:].view(float).reshape(-1, 2 * sets)
                projected *= np.sqrt(real_parts(modes.m))
                out += projected.reshape(-1, sets, 2).transpose(2, 0, 1).reshape(-1, sets)
        return found

    def gram(self, channel: int, *, true_noise: bool = False) -> Floats:
        """The lower triangle of H, or of the covariance of FᵀN⁻¹n for the true noise n."""
        matrix = np.zeros((self.ends[-1], self.ends[-1]))
        noises = self.noises[channel]
        for index, modes in progress(enumerate(self._by_m), len(self._by_m), "qml, matrix"):
            white = self.columns(modes, channel)
            if true_noise:
                white = [
                    noise.removal.apply(x * noise.variance[..., None])
                    for noise, x in zip(noises, white, strict=True)
                ]
            start, stop = self.ends[index : index + 2]
            matrix[start:stop, :stop] = self.transposed(white, channel, index + 1).T
        return matrix
