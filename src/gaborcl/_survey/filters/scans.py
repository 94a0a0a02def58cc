"""A polynomial removed along each scan: a stand-in for the filter of a ground survey."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.filters.interface import Filter
from gaborcl._types import Floats, Ints

# In pixels. A narrower scan would miss many of those along it.
_WIDTH = 1.3
# A scan of few pixels has fewer polynomials than the order asks for.
_DEGENERATE = 1e-10
# Mercator's coordinates fail at a pole. A survey there is turned, unless it is too large to gain.
_NEAR_POLE_DEG, _MOST_TURNED_DEG = 5.0, 70.0


@dataclass(frozen=True)
class ScanPattern:
    """Scans are straight in Mercator's coordinates, at `angles_deg` from east towards north, and
    `length_deg` long in those coordinates. Each loses its polynomials up to the `order`.
    """

    order: int
    angles_deg: tuple[float, ...]
    length_deg: float

    def strips(self, geometry: Geometry, vectors: Floats, angle_deg: float) -> tuple[Ints, Floats]:
        """Each pixel's scan, and its place along that from −1 to 1, for unit vectors (pixels, 3) in
        the scans' frame.
        """
        x, y, z = vectors.T
        east, north = np.arctan2(y, x), np.arctanh(z.clip(-1 + 1e-12, 1 - 1e-12))
        cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
        along = (cos * east + sin * north) / np.radians(self.length_deg)
        across = (cos * north - sin * east) / (_WIDTH * geometry.pixel_size)
        _, scan = np.unique(np.floor(along) + 1j * np.floor(across), return_inverse=True)
        first, last = np.full(scan.max() + 1, np.inf), np.full(scan.max() + 1, -np.inf)
        np.minimum.at(first, scan, along)
        np.maximum.at(last, scan, along)
        half_length = np.maximum(last - first, 1e-12) / 2
        return scan, (along - first[scan]) / half_length[scan] - 1

    def over(self, geometry: Geometry, pixels: Ints, weights: Floats, needed: Ints) -> "Scans":
        """The scans across `pixels`, without those that touch none of the `needed` ones."""
        axes = _scan_frame(geometry, pixels)
        vectors, is_needed = geometry.vectors(pixels) @ axes.T, np.isin(pixels, needed)
        kept = np.zeros(len(pixels), bool)
        for angle_deg in self.angles_deg:
            scan, _ = self.strips(geometry, vectors, angle_deg)
            kept |= np.isin(scan, scan[is_needed])
        return Scans(pixels[kept], geometry, self, axes, weights[kept] / weights.max())


def _scan_frame(geometry: Geometry, pixels: Ints) -> Floats:
    """Rows x, y, z. Its x axis is at the survey's longitude, so that no scan meets the seam."""
    lon, lat, radius_deg = geometry.bounding_disc(pixels)
    highest = np.abs(geometry.vectors(pixels[[0, -1]])[:, 2]).max()
    near_pole = highest > np.cos(np.radians(_NEAR_POLE_DEG) + geometry.pixel_size)
    is_turned = near_pole and radius_deg < _MOST_TURNED_DEG
    # Whole degrees, so that rounding moves no pixel into another scan.
    south, east, centre = directions.frame(round(lon), round(lat) if is_turned else 0)
    return np.array([centre, east, -south])


@dataclass(frozen=True)
class Scans(Filter):
    """R = 1 − the mean over the angles of P Pᵀ w, where P holds each scan's polynomials, made
    orthonormal under the pixels' `weights` w. Q and U are those of the frame `axes`.
    """

    geometry: Geometry
    pattern: ScanPattern
    axes: Floats
    weights: Floats

    def _polynomials(self, angle_deg: float) -> Any:
        """P (pixels, scans × polynomials) of one angle."""
        from scipy.sparse import csr_array

        vectors = self.geometry.vectors(self.pixels) @ self.axes.T
        scan, place = self.pattern.strips(self.geometry, vectors, angle_deg)
        count = self.pattern.order + 1
        legendre = legvander(place, self.pattern.order)
        gram = np.zeros((scan.max() + 1, count, count))
        for a, b in np.ndindex(count, count):
            gram[:, a, b] = np.bincount(scan, self.weights * legendre[:, a] * legendre[:, b])
        norms, combinations = np.linalg.eigh(gram)
        distinct = norms > _DEGENERATE * norms[:, -1:]
        combinations *= (distinct / np.sqrt(np.where(distinct, norms, 1)))[:, None]
        values = np.einsum("pa,pab->pb", legendre, combinations[scan]).astype(np.float32)
        columns = count * scan[:, None] + np.arange(count)
        starts = count * np.arange(len(scan) + 1)
        return csr_array((values.ravel(), columns.ravel(), starts))

    @cached_property
    def _by_angle(self) -> list[Any]:
        return [self._polynomials(angle_deg) for angle_deg in self.pattern.angles_deg]

    @cached_property
    def _all_angles(self) -> Any:
        from scipy.sparse import hstack

        return hstack(self._by_angle, format="csr") / np.float32(np.sqrt(len(self._by_angle)))

    @cached_property
    def _turn(self) -> Floats | None:
        """cos 2ψ and sin 2ψ (2, pixels, 1) between the map's frame and the scans', if any."""
        if self.axes[2, 2] > 1 - 1e-9:
            return None
        turn = directions.frame_phase(self.geometry.vectors(self.pixels), self.axes) ** 2
        return np.array([turn.real, turn.imag], np.float32)[..., None]

    def _turned(self, maps: Floats, sign: int) -> Floats:
        """With Q and U in the map's frame for the `sign` +1, and in the scans' for −1."""
        if self._turn is None or len(maps) == 1:
            return maps
        cos, sin = self._turn[0], sign * self._turn[1]
        *temperature, q, u = maps
        return np.array([*temperature, cos * q - sin * u, sin * q + cos * u])

    def _fitted(self, polynomials: Any, maps: Floats) -> Floats:
        """P Pᵀ w times the maps."""
        weights, fitted = self.weights.astype(maps.dtype)[:, None], np.empty_like(maps)
        for values, out in zip(self._turned(maps, -1), fitted, strict=True):
            out[:] = polynomials @ (polynomials.T @ (weights * values))
        return self._turned(fitted, 1)

    def apply(self, maps: Floats) -> Floats:
        fitted = self._fitted(self._all_angles, maps)
        return np.subtract(maps, fitted, out=fitted)

    def transposed(self, maps: Floats) -> Floats:
        weights = self.weights.astype(maps.dtype)[:, None]
        return weights * self.apply(maps / weights)

    def noise(self, draw: Callable[[], Floats]) -> tuple[Floats, Floats]:
        """Each angle has noise of its own."""
        unfiltered = draw()
        removed = self._fitted(self._by_angle[0], unfiltered)
        for polynomials in self._by_angle[1:]:
            own = draw()
            unfiltered += own
            removed += self._fitted(polynomials, own)
        scale = len(self._by_angle) ** -0.5
        return scale * (unfiltered - removed), scale * unfiltered
