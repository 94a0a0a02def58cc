"""Between a disc's modes and its pixels.

An axis of modes runs over m, then the real and imaginary parts, then that m's modes.
"""

from collections.abc import Sequence

import numpy as np

from gaborcl._estimators.qml.modes import Modes, grid_of
from gaborcl._estimators.qml.pixel_noise import PixelNoise, times
from gaborcl._progress import progress
from gaborcl._sphere.disc import DiscTransform
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


class ModeTransform:
    """G F between the modes and white data, which are a list by field of (parts, pixels, sets)."""

    def __init__(
        self, survey: Survey, modes: Sequence[Modes], noises: Sequence[Sequence[PixelNoise]]
    ) -> None:
        grid, view = grid_of(survey), survey.view(0)
        self._disc = DiscTransform(grid, view.vectors(), view.axes, float)
        self.modes, self.noises, self._fields = modes, noises, survey.fields
        self._first_ring, self._rings = grid.first_ring, len(grid.reach)
        self.ends = np.cumsum([0, *(2 * own.rows.shape[-1] for own in modes)])

    def _factor(self, own: Modes, channel: int, rows: slice) -> tuple[int, Floats]:
        first = self._first_ring[own.m]
        count = self._rings - first
        return first, own.factors[channel, rows.start * count : rows.stop * count].astype(float)

    def columns(self, own: Modes, channel: int) -> list[Floats]:
        """Each mode of one m, without the templates."""
        found = []
        for field, noise in zip(self._fields, self.noises[channel], strict=True):
            # An order m > 0 splits its variance between its real and imaginary parts.
            first, factor = self._factor(own, channel, field.rows)
            factor = np.hstack([factor, 1j * factor]) / np.sqrt(2 if own.m else 1)
            leg = self._disc.room(field.parts, factor.shape[1])
            leg[:] = 0
            leg[own.m, first:] = factor.reshape(-1, *leg.shape[2:])
            found.append(noise.removal.apply(times(noise.turned, self._disc.synthesise(leg))))
        return found

    def transposed(self, white: Sequence[Floats], channel: int, count: int | None = None) -> Floats:
        """(G F)ᵀ of white data, for the first `count` of the m: (modes, sets)."""
        modes, sets = self.modes[:count], white[0].shape[-1]
        found = np.zeros((self.ends[len(modes)], sets))
        for field, noise, data in zip(self._fields, self.noises[channel], white, strict=True):
            leg = self._disc.analyse(times(noise.turned.swapaxes(0, 1), data))
            for own, out in zip(modes, np.split(found, self.ends[1:]), strict=False):
                first, factor = self._factor(own, channel, field.rows)
                both = factor.T @ leg[own.m, first:].view(float).reshape(-1, 2 * sets)
                both *= np.sqrt(2 if own.m else 1)
                out += both.reshape(-1, sets, 2).transpose(2, 0, 1).reshape(-1, sets)
        return found

    def gram(self, channel: int, *, true_noise: bool = False) -> Floats:
        """The lower triangle of H, or of the covariance of FᵀN⁻¹n for the true noise n."""
        matrix, noises = np.zeros((self.ends[-1],) * 2), self.noises[channel]
        for index, own in progress(enumerate(self.modes), len(self.modes), "qml, matrix"):
            white = self.columns(own, channel)
            if true_noise:
                white = [
                    noise.removal.apply(x * noise.variance[..., None])
                    for noise, x in zip(noises, white, strict=True)
                ]
            start, stop = self.ends[index : index + 2]
            matrix[start:stop, :stop] = self.transposed(white, channel, index + 1).T
        return matrix
