"""The pixels of the sphere, as all the numerics see them: rings of equal pixels.

Pixels are numbered ring after ring from the north. Angles are in radians unless named `_deg`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import ducc0
import numpy as np

from gaborcl._parallel import for_each, in_parallel
from gaborcl._sphere.directions import angle_between, frame
from gaborcl._types import Floats, Ints

# Rounding must not decide whether a ring that lies on a disc's rim belongs to it.
RIM = 1e-9
_BLOCK = 2**17


def blocks(count: int) -> Iterator[slice]:
    """Runs of pixels, short enough that temporary arrays for them stay small."""
    return (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK))


def moved(maps: Floats, pixels: Ints, others: Ints) -> Floats:
    """Maps (rows, pixels, ...) on the `others`, with 0 at those that they lack. Both are sorted."""
    if pixels is others or np.array_equal(pixels, others):
        return maps
    places = pixels.searchsorted(others).clip(max=len(pixels) - 1)
    found = maps.take(places, axis=1)
    found[:, pixels[places] != others] = 0
    return found


@dataclass(frozen=True)
class Rings:
    """Each ring's colatitude, number of pixels, first azimuth, and `area` Δ of one pixel in sr."""

    theta: Floats
    nphi: Ints
    phi0: Floats
    area: Floats

    @property
    def start(self) -> Ints:
        """The first pixel of each, if they are packed one after another."""
        return np.cumsum(self.nphi) - self.nphi

    def select(self, index: Ints | slice) -> "Rings":
        return Rings(self.theta[index], self.nphi[index], self.phi0[index], self.area[index])

    def layout(self) -> dict[str, Floats]:
        """The keywords that describe the pixels to ducc0."""
        return {
            "nphi": self.nphi.astype(np.uint64),
            "phi0": self.phi0,
            "ringstart": self.start.astype(np.uint64),
        }


class Geometry(ABC):
    """A kind of pixels is a frozen dataclass. Its `str` tells a user its resolution."""

    @property
    @abstractmethod
    def rings(self) -> Rings:
        """Every ring of the sphere."""

    @property
    @abstractmethod
    def band_limit(self) -> int:
        """The highest multipole that a map can hold."""

    @property
    @abstractmethod
    def sampled_limit(self) -> int:
        """The highest multipole that the pixels sample with little aliasing."""

    @abstractmethod
    def vectors(self, pixels: Ints) -> Floats:
        """Unit vectors of the pixels' centres: (pixels, 3)."""

    @abstractmethod
    def points(self, pixels: Ints, per_side: int) -> Floats:
        """Unit vectors spread evenly over each pixel: (pixels, per_side², 3), for a power of 2."""

    @abstractmethod
    def pixels_at(self, vectors: Floats) -> Ints:
        """The pixels that hold directions (..., 3)."""

    @abstractmethod
    def disc(self, centre: Floats, radius: float) -> Ints:
        """Sorted pixels whose centres lie within `radius` of the unit vector `centre`."""

    @abstractmethod
    def edge(self, pixels: Ints) -> Ints:
        """Those of a set of pixels that have a neighbour outside it."""

    @abstractmethod
    def sides(self, pixels: Ints) -> Floats:
        """The two sides of each pixel, in a plane: (pixels, side, axis)."""

    @abstractmethod
    def pixel_window(self, lmax: int) -> Floats:
        """w_ℓ of the mean over a pixel, for spins 0 and 2: (2, lmax + 1)."""

    @abstractmethod
    def coarser(self, factor: int) -> "Geometry | None":
        """Pixels that are a power of two times as wide, if there are such."""

    @abstractmethod
    def parents(self, coarse: "Geometry", pixels: Ints) -> Ints:
        """The pixels of a `coarser` geometry that hold these."""

    @abstractmethod
    def central_children(self, coarse: "Geometry", pixels: Ints) -> tuple[Ints, Ints]:
        """The sorted pixels of a `coarser` geometry whose centre lies at one of these, and the
        places of those.
        """

    @property
    def is_mirrored(self) -> bool:
        """Whether the rings are the same from the south pole as from the north."""
        return True

    def even(self, lmax: int, radius: float) -> "Geometry":
        """Pixels of one area that stand in for these, on a disc that is moved to the pole and
        modelled up to `lmax`.
        """
        return self

    def disc_size(self, colatitude: float, radius: float) -> int:
        """About how many pixels a disc has."""
        return int(self.count * np.sin(radius / 2) ** 2)

    def modelled_limit(self, last_bin: int) -> int:
        """The band limit with which the model of a map starts, if its bins end at `last_bin`."""
        return self.band_limit

    def smallest_scale(self, lmax: int) -> float:
        """The least over which a weight is smoothed, in a model with this band limit."""
        return self.pixel_size

    def window_ratio(self, lmax: int, ring_weights: Floats) -> Floats:
        """The mean w²_ℓ under weights (rings,), over that of `pixel_window`: (lmax + 1,)."""
        return np.ones(lmax + 1)

    @property
    def count(self) -> int:
        """The number of pixels on the sphere."""
        return int(self.rings.nphi.sum())

    @property
    def mean_area(self) -> float:
        return 4 * np.pi / self.count

    @property
    def pixel_size(self) -> float:
        """The side of a square of the mean area."""
        return float(np.sqrt(self.mean_area))

    def areas(self, pixels: Ints) -> Floats:
        """Δ of each pixel, in sr. It must not be written to."""
        area = self.rings.area
        if not np.ptp(area):
            return np.broadcast_to(area[0], len(pixels))
        return area[self.rings.start.searchsorted(pixels, "right") - 1]

    def angles(self, pixels: Ints, centre: Floats) -> Floats:
        """The angle from a unit vector to each pixel."""
        angles = np.empty(len(pixels))

        def fill(block: slice) -> None:
            angles[block] = angle_between(self.vectors(pixels[block]), centre)

        for_each(fill, blocks(len(pixels)))
        return angles

    def union(self, sets: Iterable[Ints]) -> Ints:
        """The sorted union of sorted sets of pixels."""
        remaining = iter(sets)
        first = next(remaining)
        if (second := next(remaining, None)) is None:
            return first
        covered = np.zeros(self.count, bool)
        for pixels in chain([first, second], remaining):
            covered[pixels] = True
        return np.flatnonzero(covered)

    def bounding_disc(self, pixels: Ints) -> tuple[float, float, float]:
        """The longitude, latitude and radius, in degrees, of nearly the least disc around them."""
        sample = self.vectors(np.ascontiguousarray(pixels[:: len(pixels) // 4000 + 1]))
        trials, around = _even_directions(8), _even_directions(2)
        for step in 0.2 * 0.6 ** np.arange(14):
            best = trials[(trials @ sample.T).min(axis=1).argmax()]
            trials = np.vstack([best, best + step * around])
            trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        lon, lat = np.degrees([np.arctan2(best[1], best[0]), np.arcsin(best[2])])
        centre = frame(lon, lat)[2]

        def furthest(block: slice) -> Floats:
            vectors = self.vectors(pixels[block])
            return vectors[(vectors @ centre).argmin()]

        outermost = np.array(list(in_parallel(furthest, blocks(len(pixels)))))
        reach = angle_between(outermost, centre).max() + self.pixel_size / 2
        return float(lon), float(lat), min(float(np.degrees(reach)), 180.0)

    def cells(self, pixels: Ints, count: float) -> Ints:
        """Which of about `count` equal cells of the sphere holds each pixel."""
        side = max(round(np.sqrt(count / 12)), 1)
        return ducc0.healpix.Healpix_Base(side, "RING").vec2pix(self.vectors(pixels))

    def cap_rings(self, radius: float) -> Rings:
        """The rings within `radius` of the north pole."""
        return self.rings.select(np.flatnonzero(self.rings.theta <= radius + RIM))

    def touched_rings(self, pixels: Ints) -> Ints:
        """The numbers of the rings that hold any of the sorted `pixels`."""
        before = np.searchsorted(pixels, self.rings.start)
        return np.flatnonzero(np.diff(before, append=len(pixels)))

    def on_rings(self, pixels: Ints, numbers: Ints) -> Ints:
        """A mask that finds the sorted `pixels` among all those of the rings `numbers`."""
        between = np.arange(numbers[0], numbers[-1] + 1)
        lengths = self.rings.nphi[between]
        inside = np.zeros(lengths.sum(), bool)
        inside[pixels - self.rings.start[numbers[0]]] = True
        return inside[np.isin(between, numbers).repeat(lengths)]


def _even_directions(side: int) -> Floats:
    """12·side² unit vectors that are spread evenly."""
    return ducc0.healpix.Healpix_Base(side, "RING").pix2vec(np.arange(12 * side**2))
