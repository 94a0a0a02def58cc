"""HEALPix geometry. Pixels are RING indices and angles are in radians unless named `_deg`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import ducc0
import numpy as np

from gaborcl._types import Complexes, Floats, Ints

# Rounding must not decide whether a ring that lies on a disc's rim belongs to it.
_RIM = 1e-9
_BLOCK = 2**17


@cache
def _healpix(nside: int) -> Any:
    return ducc0.healpix.Healpix_Base(nside, "RING")


def pixel_area(nside: int) -> float:
    """Δ, in steradians."""
    return np.pi / (3 * nside**2)


def pixel_size(nside: int) -> float:
    """√Δ, in radians."""
    return float(np.sqrt(pixel_area(nside)))


def pixel_vectors(nside: int, pixels: Ints) -> Floats:
    """Unit vectors of the pixel centres, (pixels, 3)."""
    return _healpix(nside).pix2vec(pixels)


def pixels_at(nside: int, vectors: Floats) -> Ints:
    """The pixels that hold directions (..., 3)."""
    return _healpix(nside).vec2pix(vectors)


def to_nested(nside: int, pixels: Ints) -> Ints:
    """The NESTED indices of RING pixels."""
    return _healpix(nside).ring2nest(pixels)


def to_ring(nside: int, nested: Ints) -> Ints:
    """The RING indices of NESTED pixels."""
    return _healpix(nside).nest2ring(nested)


def frame(lon_deg: float, lat_deg: float) -> Floats:
    """Rows x, y, z of a right-handed frame whose z axis points at (lon, lat)."""
    lon, lat = np.radians([lon_deg, lat_deg])
    z = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    y = np.array([-np.sin(lon), np.cos(lon), 0.0])
    return np.array([np.cross(y, z), y, z])


def angle_between(vectors: Floats, centre: Floats) -> Floats:
    """Angles between unit vectors (..., 3), accurate near 0 and π."""
    chords = (vectors - centre, vectors + centre)
    near, far = (np.sqrt(np.einsum("...i,...i->...", chord, chord)) for chord in chords)
    return 2 * np.arctan2(near, far)


def blocks(count: int) -> Iterator[slice]:
    """Runs of pixels, short enough that temporary arrays for them stay small."""
    return (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK))


def pixel_angles(nside: int, pixels: Ints, centre: Floats) -> Floats:
    """The angle from a unit vector to each pixel."""
    angles = np.empty(len(pixels))
    for block in blocks(len(pixels)):
        angles[block] = angle_between(pixel_vectors(nside, pixels[block]), centre)
    return angles


def azimuth(vectors: Floats, axes: Floats) -> Floats:
    """φ in [0, 2π) of unit vectors (n, 3) in the frame whose rows are `axes`."""
    return np.arctan2(vectors @ axes[1], vectors @ axes[0]) % (2 * np.pi)


def frame_phase(vectors: Floats, axes: Floats) -> Complexes:
    """exp(iψ) such that a spin-s value in the map's frame is exp(isψ) times that in `axes`."""
    theta, phi = angle_between(vectors, axes[2]), azimuth(vectors, axes)
    local = [np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)]
    outward = np.stack(local, axis=1) @ axes
    x, y, _ = vectors.T
    east = x * outward[:, 1] - y * outward[:, 0]
    return (1j * east - outward[:, 2]) / np.hypot(x, y)


def neighbours(nside: int, pixels: Ints) -> Ints:
    """The eight pixels around each, with −1 where a corner has only seven: (pixels, 8)."""
    return _healpix(nside).neighbors(pixels)


def disc(nside: int, centre: Floats, radius: float) -> Ints:
    """Sorted pixels whose centres lie within `radius` of the unit vector `centre`."""
    ranges = _healpix(nside).query_disc(ducc0.healpix.vec2ang(centre), radius + _RIM)
    runs = [np.arange(first, stop, dtype=np.int64) for first, stop in ranges]
    return np.concatenate(runs) if runs else np.zeros(0, np.int64)


def union(nside: int, sets: Iterable[Ints]) -> Ints:
    """The sorted union of sorted sets of pixels."""
    remaining = iter(sets)
    first = next(remaining)
    if (second := next(remaining, None)) is None:
        return first
    covered = np.zeros(12 * nside**2, bool)
    for pixels in chain([first, second], remaining):
        covered[pixels] = True
    return np.flatnonzero(covered)


def bounding_disc(nside: int, pixels: Ints) -> tuple[float, float, float]:
    """The longitude, latitude and radius, in degrees, of nearly the least disc around `pixels`."""
    sample = pixel_vectors(nside, np.ascontiguousarray(pixels[:: len(pixels) // 4000 + 1]))
    trials, around = pixel_vectors(8, np.arange(768)), pixel_vectors(2, np.arange(48))
    for step in 0.2 * 0.6 ** np.arange(14):
        best = trials[(trials @ sample.T).min(axis=1).argmax()]
        trials = np.vstack([best, best + step * around])
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
    lon, lat = np.degrees([np.arctan2(best[1], best[0]), np.arcsin(best[2])])
    reach = pixel_angles(nside, pixels, frame(lon, lat)[2]).max() + pixel_size(nside) / 2
    return float(lon), float(lat), min(float(np.degrees(reach)), 180.0)


def even_grid(count: int) -> tuple[Floats, Floats]:
    """Longitudes and latitudes, in degrees, of a Fibonacci lattice of `count` points."""
    index = np.arange(count)
    lat = np.degrees(np.arcsin(1 - (2 * index + 1) / count))
    return index * 180 * (3 - np.sqrt(5)) % 360, lat


def m_cut(ell_sin_theta: Floats | float) -> Ints:
    """The m beyond which λ²_ℓm(θ) is below 1e-13 of its peak, given x = ℓ sin θ."""
    x = np.asarray(ell_sin_theta)
    return np.asarray(x + 6 * np.cbrt(x) + 5, dtype=np.int64)


@dataclass(frozen=True)
class Rings:
    """HEALPix rings: colatitude, pixel count, first azimuth and first pixel of each."""

    theta: Floats
    nphi: Ints
    phi0: Floats
    start: Ints

    def select(self, index: Ints) -> "Rings":
        """These rings alone, packed one after another from pixel 0."""
        nphi = self.nphi[index]
        return Rings(self.theta[index], nphi, self.phi0[index], np.cumsum(nphi) - nphi)

    def layout(self) -> dict[str, Floats]:
        """The keywords that describe the pixels to ducc0."""
        return {
            "nphi": self.nphi.astype(np.uint64),
            "phi0": self.phi0,
            "ringstart": self.start.astype(np.uint64),
        }


@cache
def all_rings(nside: int) -> Rings:
    """Every ring of the sphere, from the north."""
    info = _healpix(nside).sht_info()
    nphi, start = (info[name].astype(np.int64) for name in ("nphi", "ringstart"))
    return Rings(info["theta"], nphi, info["phi0"], start)


def cap_rings(nside: int, radius: float) -> Rings:
    """The rings within `radius` of the north pole."""
    rings = all_rings(nside)
    return rings.select(np.flatnonzero(rings.theta <= radius + _RIM))


def touched_rings(nside: int, pixels: Ints) -> Ints:
    """The numbers of the rings that hold any of the sorted `pixels`."""
    before = np.searchsorted(pixels, all_rings(nside).start)
    return np.flatnonzero(np.diff(before, append=len(pixels)))


def on_rings(nside: int, pixels: Ints, numbers: Ints) -> Ints:
    """A mask that finds the sorted `pixels` among all those of the rings `numbers`."""
    rings = all_rings(nside)
    first, stop = rings.start[numbers[0]], rings.start[numbers[-1]] + rings.nphi[numbers[-1]]
    inside = np.zeros(stop - first, bool)
    inside[pixels - first] = True
    between = np.arange(numbers[0], numbers[-1] + 1)
    return inside[np.isin(between, numbers).repeat(rings.nphi[between])]
