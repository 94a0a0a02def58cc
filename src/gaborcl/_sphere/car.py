"""CAR pixels, which are equal steps of colatitude and of longitude, and images of some of them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gaborcl._sphere.geometry import RIM, Geometry, Rings, blocks
from gaborcl._sphere.healpix import Healpix
from gaborcl._types import Floats, Ints

GRIDS = {"fejer1": 0.5, "clenshaw_curtis": 1.0}
# A map is modelled to this many times its last bin, and at least so many multipoles beyond it.
_BEYOND_BINS, _LEAST_BEYOND = 2, 1000
_LEAST_RINGS = 30
_DIRECTIONS, _LATITUDES, _SAMPLES = 12, 16, 32


@cache
def _rings(car: "Car") -> Rings:
    theta = (np.arange(car.steps - (car.offset == 1)) + car.offset) * car.height
    area = 2 * np.sin(theta) * np.sin(car.height / 2) * car.width
    return Rings(theta, np.full(len(theta), car.columns), np.full(len(theta), car.phi0), area)


def _is_among(pixels: Ints, sorted_set: Ints) -> Ints:
    places = sorted_set.searchsorted(pixels).clip(max=len(sorted_set) - 1)
    return sorted_set[places] == pixels


@dataclass(frozen=True)
class Car(Geometry):
    """There are so many `steps` from pole to pole, and an even number of `columns` around.

    The first ring lies `offset` steps from the north pole, with 0 < offset ≤ 1. A row of pixels on
    a pole has no direction of north, so it is left out. The first column is at `shift` steps of
    longitude, with 0 ≤ shift < 1.
    """

    steps: int
    columns: int
    offset: float = GRIDS["fejer1"]
    shift: float = 0.0

    def __str__(self) -> str:
        grid = next((name for name, offset in GRIDS.items() if offset == self.offset), None)
        sides = dict.fromkeys(f"{60 * np.degrees(x):.4g}′" for x in (self.width, self.height))
        details = [grid or f"rings {self.offset:g} of a pixel from the pole"]
        details += [f"shifted by {self.shift:g} of a pixel"] * bool(self.shift)
        return f"CAR {' × '.join(sides)} ({', '.join(details)})"

    @property
    def height(self) -> float:
        return np.pi / self.steps

    @property
    def width(self) -> float:
        """In longitude."""
        return 2 * np.pi / self.columns

    @property
    def phi0(self) -> float:
        return self.shift * self.width

    @property
    def rings(self) -> Rings:
        return _rings(self)

    @property
    def band_limit(self) -> int:
        return min(self.steps, self.columns // 2) - 1

    @property
    def sampled_limit(self) -> int:
        return 2 * (self.band_limit + 1) // 3

    @property
    def pixel_size(self) -> float:
        """The longer side of one on the equator."""
        return max(self.height, self.width)

    @property
    def is_mirrored(self) -> bool:
        return self.offset in GRIDS.values()

    def even(self, lmax: int, radius: float) -> Geometry:
        """They are no finer than the model needs, since work on a disc grows as its rings cubed."""
        needed = max(lmax // 2, int(_LEAST_RINGS / radius))
        return Healpix(min(needed, self.band_limit // 3) + 1)

    def modelled_limit(self, last_bin: int) -> int:
        return min(self.band_limit, max(_BEYOND_BINS * last_bin, last_bin + _LEAST_BEYOND))

    def smallest_scale(self, lmax: int) -> float:
        return max(self.pixel_size, np.pi / (lmax + 1))

    def _directions(self, rings: Floats, columns: Floats) -> Floats:
        theta, phi = (rings + self.offset) * self.height, (columns + self.shift) * self.width
        sin = np.sin(theta)
        parts = (sin * np.cos(phi), sin * np.sin(phi), np.cos(theta))
        return np.stack(np.broadcast_arrays(*parts), axis=-1)

    def vectors(self, pixels: Ints) -> Floats:
        return self._directions(*np.divmod(pixels, self.columns))

    def points(self, pixels: Ints, per_side: int) -> Floats:
        rings, columns = np.divmod(pixels[:, None, None], self.columns)
        steps = (np.arange(per_side) + 0.5) / per_side - 0.5
        return self._directions(rings + steps[:, None], columns + steps).reshape(len(pixels), -1, 3)

    def pixels_at(self, vectors: Floats) -> Ints:
        x, y, z = np.moveaxis(vectors, -1, 0)
        rings = np.rint(np.arctan2(np.hypot(x, y), z) / self.height - self.offset).astype(np.int64)
        columns = np.rint(np.arctan2(y, x) / self.width - self.shift).astype(np.int64)
        return rings.clip(0, len(self.rings.theta) - 1) * self.columns + columns % self.columns

    def _half_widths(self, colatitude: float, radius: float) -> tuple[Ints, Floats]:
        """The rings that a disc touches, and half its width on each, in columns."""
        reach = min(radius + RIM, np.pi)
        (numbers,) = np.nonzero(np.abs(self.rings.theta - colatitude) <= reach)
        # The law of haversines.
        theta = self.rings.theta[numbers]
        left = np.sin(reach / 2) ** 2 - np.sin((theta - colatitude) / 2) ** 2
        across = np.sin(theta) * np.sin(colatitude)
        share = np.where(left >= across * (1 - 1e-12), 1, left / np.maximum(across, 1e-300))
        return numbers, 2 * np.arcsin(np.sqrt(share.clip(0, 1))) / self.width

    def disc_size(self, colatitude: float, radius: float) -> int:
        return int(2 * self._half_widths(colatitude, radius)[1].sum())

    def disc(self, centre: Floats, radius: float) -> Ints:
        colatitude = np.arctan2(np.hypot(centre[0], centre[1]), centre[2])
        middle = np.arctan2(centre[1], centre[0]) / self.width - self.shift
        numbers, halves = self._half_widths(colatitude, radius)
        runs = [np.zeros(0, np.int64)]
        for ring, half in zip(numbers.tolist(), halves.tolist(), strict=True):
            columns = np.arange(np.ceil(middle - half), np.floor(middle + half) + 1, dtype=np.int64)
            runs.append(ring * self.columns + np.sort(columns[: self.columns] % self.columns))
        return np.concatenate(runs)

    def edge(self, pixels: Ints) -> Ints:
        inner, last_ring = np.ones(len(pixels), bool), len(self.rings.theta) - 1
        for block in blocks(len(pixels)):
            rings, columns = np.divmod(pixels[block], self.columns)
            for down, along in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                ring, column = (rings + down).clip(0, last_ring), (columns + along) % self.columns
                inner[block] &= _is_among(ring * self.columns + column, pixels)
        return pixels[~inner]

    def sides(self, pixels: Ints) -> Floats:
        sides = np.zeros((len(pixels), 2, 2))
        sides[:, 0, 0] = self.height
        sides[:, 1, 1] = self.width * np.sin(self.rings.theta[pixels // self.columns])
        return sides

    def _window_squared(self, lmax: int, sin_theta: Floats) -> Floats:
        """sinc²(f_x) sinc²(f_y), averaged over a wave's direction: (latitudes, lmax + 1)."""
        ell = np.arange(lmax + 1.0)
        cycles = np.sqrt(ell * (ell + 1))[:, None] / (2 * np.pi)
        angles = np.pi / 2 * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        down = np.sinc(cycles * self.height * np.sin(angles))
        along = np.sinc(sin_theta[:, None, None] * cycles * self.width * np.cos(angles))
        return np.mean((down * along) ** 2, axis=2)

    def pixel_window(self, lmax: int) -> Floats:
        """That on the equator."""
        return np.sqrt(self._window_squared(lmax, np.ones(1))).repeat(2, axis=0)

    def window_ratio(self, lmax: int, ring_weights: Floats) -> Floats:
        nodes = np.linspace(0, 1, _LATITUDES)
        squares = self._window_squared(lmax, np.sqrt(nodes))
        at_rings = np.sin(self.rings.theta) ** 2
        shares = [ring_weights @ np.interp(at_rings, nodes, row) for row in np.eye(_LATITUDES)]
        return np.average(squares, axis=0, weights=shares) / squares[-1]

    def coarser(self, factor: int) -> "Car | None":
        if self.steps % factor or self.columns % (2 * factor):
            return None
        # Each centre is one of ours.
        offset, shift = (((factor - 1) // 2 + x) / factor for x in (self.offset, self.shift))
        return Car(self.steps // factor, self.columns // factor, offset, shift)

    def parents(self, coarse: Geometry, pixels: Ints) -> Ints:
        assert isinstance(coarse, Car)
        rings, columns = np.divmod(pixels, self.columns)
        factor = self.steps // coarse.steps
        return rings // factor * coarse.columns + columns // factor

    def central_children(self, coarse: Geometry, pixels: Ints) -> tuple[Ints, Ints]:
        assert isinstance(coarse, Car)
        factor, (rings, columns) = self.steps // coarse.steps, np.divmod(pixels, self.columns)
        ring = round(coarse.offset * factor - self.offset)
        column = round(coarse.shift * factor - self.shift)
        index = np.flatnonzero((rings % factor == ring) & (columns % factor == column))
        return self.parents(coarse, pixels[index]), index


@dataclass(frozen=True)
class CarImage:
    """An array of this `shape` (rows, columns) on a `geometry`. Its first value is on the ring and
    column `first`, and each axis moves through those by its one of the `strides`, ±1.
    """

    geometry: Car
    shape: tuple[int, int]
    first: tuple[int, int]
    strides: tuple[int, int]

    @classmethod
    def whole(cls, car: Car) -> "CarImage":
        """As pixell lays out the sky: from the south pole, and westward from 180°."""
        rows, on_poles = len(car.rings.theta), car.offset == 1
        shape = (rows + 2 * on_poles, car.columns)
        return cls(car, shape, (rows - 1 + on_poles, car.columns // 2), (-1, -1))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def places(self, pixels: Ints) -> Ints:
        """Where the pixels are in the flattened array, or −1 if they are outside it."""
        rings, columns = np.divmod(pixels, self.geometry.columns)
        y = (rings - self.first[0]) * self.strides[0]
        x = (columns - self.first[1]) * self.strides[1] % self.geometry.columns
        inside = (y >= 0) & (y < self.shape[0]) & (x < self.shape[1])
        return np.where(inside, y * self.shape[1] + x, -1)

    def _pixels(self, y: Ints, x: Ints) -> Ints:
        car, rings = self.geometry, self.first[0] + self.strides[0] * y
        columns = (self.first[1] + self.strides[1] * x) % car.columns
        exists = (rings >= 0) & (rings < len(car.rings.theta))
        return np.where(exists, rings * car.columns + columns, -1)

    def pixels_of(self, places: Ints) -> Ints:
        """The inverse of `places`, with −1 for a row on a pole."""
        return self._pixels(*np.divmod(places, self.shape[1]))

    def bounding_disc(self) -> tuple[float, float, float]:
        """As `Geometry.bounding_disc`, from a sample of its pixels."""
        y, x = (np.linspace(0, size - 1, _SAMPLES).astype(np.int64) for size in self.shape)
        pixels = np.unique(self._pixels(y[:, None], x))
        return self.geometry.bounding_disc(pixels[pixels >= 0])

    def region(self) -> Ints:
        """Its sorted pixels, with a border of one outside it."""
        x = np.arange(-1, self.shape[1] + 1)[: self.geometry.columns]
        pixels = np.sort(self._pixels(np.arange(-1, self.shape[0] + 1)[:, None], x), axis=None)
        return pixels[pixels >= 0]


def observable_pixels(geometry: Geometry, image: CarImage | None) -> Ints:
    """The region of an `image`, or with none the whole sky."""
    return image.region() if image else np.arange(geometry.count)
