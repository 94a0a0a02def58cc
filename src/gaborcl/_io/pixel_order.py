"""The order in which a user's array or matrix holds the pixels."""

from dataclasses import dataclass

from gaborcl._sphere.car import CarImage
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.healpix import Healpix
from gaborcl._types import Ints


@dataclass(frozen=True)
class PixelOrder:
    """HEALPix's RING or `nested` one, or that of a CAR `image`."""

    geometry: Geometry
    nested: bool = False
    image: CarImage | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.image.shape if self.image else (self.geometry.count,)

    @property
    def size(self) -> int:
        return self.image.size if self.image else self.geometry.count

    def places(self, pixels: Ints) -> Ints:
        """Where the pixels are in a flattened map, or −1 if it lacks them."""
        if self.nested and isinstance(self.geometry, Healpix):
            return self.geometry.to_nested(pixels)
        return self.image.places(pixels) if self.image else pixels

    def pixels_of(self, places: Ints) -> Ints:
        """The inverse of `places`, with −1 for a row on a pole."""
        if self.nested and isinstance(self.geometry, Healpix):
            return self.geometry.to_ring(places)
        return self.image.pixels_of(places) if self.image else places
