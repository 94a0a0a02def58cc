"""How the user's arrays hold their pixels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._api.arrays import at_pixels, check_choice, numbers
from gaborcl._errors import InputError
from gaborcl._io.car_file import image_of
from gaborcl._io.map_file import MapFile
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._sphere.car import CarImage
from gaborcl._sphere.healpix import Healpix
from gaborcl._types import Floats, Ints


def _image(car: Any) -> CarImage:
    if isinstance(car, str | Path):
        if image := MapFile(Path(car).expanduser(), "").image:
            return image
        raise InputError(f"{car} is a HEALPix map. Give nside and ordering, in place of car.")
    try:
        (*_, rows, columns), wcs = car
        shape, header = (int(rows), int(columns)), wcs.to_header()
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            "car is neither a pair (shape, WCS) nor a path. Give the geometry of a pixell map."
        ) from None
    return image_of(header, shape, "The WCS of car")


@dataclass(frozen=True)
class ArrayLayout(PixelOrder):
    """That of an instrument's arrays, whose sign of U may be `iau`'s."""

    iau: bool = False

    @classmethod
    def of(cls, nside: Any, ordering: Any, car: Any, *, iau: bool) -> "ArrayLayout":
        if car is not None:
            if nside is not None or ordering is not None:
                raise InputError(
                    "There is car, and also nside or ordering. Give one kind of pixels."
                )
            image = _image(car)
            return cls(image.geometry, image=image, iau=iau)
        if not isinstance(nside, int | np.integer) or nside < 1 or nside & (nside - 1):
            raise InputError(f"nside is {nside!r}. Give a power of two, as an integer.")
        check_choice("ordering", ordering, ("ring", "nested"))
        return cls(Healpix(int(nside)), nested=ordering == "nested", iau=iau)

    def relative_areas(self) -> Floats:
        """Of the pixels, over their mean on the sphere, to multiply a map by."""
        if not (image := self.image):
            return np.ones(1)
        pixels = image.pixels_of(np.arange(image.shape[0]) * image.shape[1])
        return (
            (pixels >= 0)[:, None]
            * self.geometry.areas(pixels.clip(0))[:, None]
            / self.geometry.mean_area
        )

    def take(self, values: Any, name: str, pixels: Ints, *rows: int) -> Floats:
        """One of the numbers of `rows` at the `pixels`, with NaN where they are missing."""
        return at_pixels(values, name, self, pixels, tuple(sorted(set(rows))))

    def stokes_maps(
        self, values: Any, name: str, stokes: str, pixels: Ints, *, partial: bool = False
    ) -> Floats:
        """(Stokes parameters, pixels) under COSMO. I, Q and U also serve for Q and U alone, and a
        `partial` map may lack I, or Q and U.
        """
        if not numbers(values, name).ndim:
            raise InputError(f"{name} is one number. Give an array with a value for each pixel.")
        counts = {"I": [1], "QU": [2, 3], "IQU": [1, 2, 3] if partial else [3]}[stokes]
        given = self.take(values, name, pixels, *counts)
        iqu = np.zeros((3, len(pixels)))
        iqu[{1: [0], 2: [1, 2], 3: [0, 1, 2]}[len(given)]] = given
        iqu[2] *= -1 if self.iau else 1
        return iqu[["IQU".index(parameter) for parameter in stokes]]
