"""1/f noise along each HEALPix ring, independent between rings."""

from dataclasses import dataclass
from functools import cached_property

import ducc0
import numpy as np

from gaborcl._sphere.transform import Transform
from gaborcl._survey.sources.interface import Canvas, Generators, NoiseSource
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._types import Floats


@dataclass(frozen=True)
class Stripes(NoiseSource):
    """White noise, and (knee/k)^slope of its power at k = max(m, 1)/sin θ along each ring."""

    knee: float
    slope: float

    @cached_property
    def _white(self) -> WhiteNoise:
        return WhiteNoise(variance=self.variance)

    def along_rings(self, transform: Transform, rng: np.random.Generator) -> Floats:
        """One map of stripes on the transform's pixels, for white noise of unit variance."""
        rings = transform.rings
        m = np.arange(rings.nphi.max() // 2)
        wavenumber = np.maximum(m, 1) / np.sin(rings.theta)[:, None]
        power = (self.knee / wavenumber) ** self.slope / rings.nphi[:, None]
        power[2 * m >= rings.nphi[:, None]] = 0
        # An order m > 0 splits its variance between its real and imaginary parts.
        power[:, 1:] /= 2
        leg = rng.standard_normal((*power.shape, 2)).view(complex)[..., 0] * np.sqrt(power)
        return ducc0.sht.leg2map(leg=leg[None], **rings.layout())[0][transform.inside]

    def draw(self, canvas: Canvas, generators: Generators) -> Floats:
        unit = canvas.white(generators)
        for column, rng in enumerate(generators):
            if rng is not None:
                unit[..., column] += [self.along_rings(canvas.transform, rng) for _ in unit]
        return self._white.scaled(unit)[None]
