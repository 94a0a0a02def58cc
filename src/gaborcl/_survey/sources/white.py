"""Noise that is independent between pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._survey.fields import fields_of_noise
from gaborcl._survey.sources.interface import Canvas, Generators, NoiseSource, Response
from gaborcl._types import Floats


@dataclass(frozen=True, kw_only=True)
class WhiteNoise(NoiseSource):
    """Each pixel's Stokes parameters have the covariance `variance`, with none between I and QU."""

    is_white = True

    @cached_property
    def _root(self) -> dict[tuple[int, int], Floats]:
        """The elements (row, column) of L that are not zero, where L Lᵀ is that covariance."""
        root = {}
        for field in fields_of_noise(self.variance):
            first, variance = field.rows.start, self.variance[field.noise_rows]
            root[first, first] = sigma = np.sqrt(variance[0])
            if field.spin:
                _, qu, uu = variance
                shared = np.divide(qu, sigma, out=np.zeros_like(sigma), where=sigma > 0)
                root[first + 1, first] = shared
                root[first + 1, first + 1] = np.sqrt(np.maximum(uu - shared**2, 0))
        return {place: x.astype(np.float32)[:, None] for place, x in root.items() if x.any()}

    def scaled(self, unit: Floats) -> Floats:
        """L times maps (Stokes parameters, pixels, sets), in place."""
        for row in reversed(range(len(unit))):
            unit[row] *= self._root.get((row, row), 0)
            if (row, row - 1) in self._root:
                unit[row] += self._root[row, row - 1] * unit[row - 1]
        return unit

    def draw(self, canvas: Canvas, generators: Generators) -> Floats:
        return self.scaled(canvas.white(generators))[None]

    def mean(self, response: Response) -> Floats:
        return response.to_white(self.variance)[None, None]
