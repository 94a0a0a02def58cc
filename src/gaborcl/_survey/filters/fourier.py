"""A cut in the Fourier plane of CAR pixels, as ACT makes to remove pick-up from the ground."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import ducc0
import numpy as np

from gaborcl._sphere.car import Car
from gaborcl._survey.filters.interface import Filter
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class FourierCut:
    """The modes with |ℓ_x| < `lx` or |ℓ_y| < `ly` are removed, where x runs along the rings."""

    lx: float
    ly: float

    def over(self, car: Car, pixels: Ints, taper: Floats) -> "FourierFilter":
        """On the least rectangle that holds the `pixels`, which have a `taper` (Stokes parameters,
        pixels). Its width counts at its mean latitude, as in pixell.
        """
        rings, columns = np.divmod(pixels, car.columns)
        used = np.unique(columns)
        first = used[np.diff(used, prepend=used[-1] - car.columns).argmax()]
        x, y = (columns - first) % car.columns, rings - rings[0]
        shape = (int(y[-1]) + 1, int(x.max()) + 1)
        narrowing = np.sin(car.rings.theta[rings[0] : rings[-1] + 1]).mean()
        lengths = (shape[0] * car.height, shape[1] * car.width * narrowing)
        down, along = (
            int(np.ceil(cut * x / (2 * np.pi)))
            for cut, x in zip((self.ly, self.lx), lengths, strict=True)
        )
        places = y * shape[1] + x
        return FourierFilter(pixels, self, taper.astype(np.float32), shape, places, (down, along))


@dataclass(frozen=True)
class FourierFilter(Filter):
    """The maps are tapered, and lose so many of the lowest frequencies, `removed`, along each axis
    of a rectangle of this `shape`. The pixels have these `places` in it.
    """

    cut: FourierCut
    taper: Floats
    shape: tuple[int, int]
    places: Ints
    removed: tuple[int, int]

    is_ours: ClassVar[bool] = True

    def _cut(self, maps: Floats) -> Floats:
        found = np.empty_like(maps)
        for values, out in zip(maps, found, strict=True):
            image = np.zeros((*self.shape, maps.shape[2]), maps.dtype)
            flat = image.reshape(-1, maps.shape[2])
            flat[self.places] = values
            for axis, count in enumerate(self.removed):
                if count:
                    modes = ducc0.fft.r2c(image, axes=(axis,), inorm=2)
                    modes.swapaxes(0, axis)[:count] = 0
                    size = self.shape[axis]
                    ducc0.fft.c2r(modes, axes=(axis,), lastsize=size, forward=False, out=image)
            flat.take(self.places, axis=0, out=out, mode="clip")
        return found

    def apply(self, maps: Floats) -> Floats:
        return self._cut(self.taper[..., None] * maps)

    def transposed(self, maps: Floats) -> Floats:
        return self.taper[..., None] * self._cut(maps)

    def noise(self, draw: Callable[[], Floats]) -> tuple[Floats, Floats]:
        """It is filtered as the sky is."""
        unfiltered = draw()
        return self.apply(unfiltered), unfiltered
