"""HEALPix pixels, in RING order."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import ducc0
import numpy as np

from gaborcl._parallel import for_each
from gaborcl._sphere.geometry import RIM, Geometry, Rings, blocks
from gaborcl._sphere.legendre import wigner_d
from gaborcl._types import Floats, Ints

# The pixel window is a mean over so many pixels, with so many points along each side.
_SAMPLED_PIXELS, _POINTS_PER_SIDE = 3072, 8
_DISTANCE_BINS = 400


@cache
def _base(nside: int) -> Any:
    return ducc0.healpix.Healpix_Base(nside, "RING")


@cache
def _rings(nside: int) -> Rings:
    info = _base(nside).sht_info()
    area = np.full(len(info["theta"]), np.pi / (3 * nside**2))
    return Rings(info["theta"], info["nphi"].astype(np.int64), info["phi0"], area)


@dataclass(frozen=True)
class Healpix(Geometry):
    nside: int

    def __str__(self) -> str:
        return f"nside {self.nside}"

    @property
    def rings(self) -> Rings:
        return _rings(self.nside)

    @property
    def band_limit(self) -> int:
        return 3 * self.nside - 1

    @property
    def sampled_limit(self) -> int:
        return 2 * self.nside

    def to_nested(self, pixels: Ints) -> Ints:
        return _base(self.nside).ring2nest(pixels)

    def to_ring(self, nested: Ints) -> Ints:
        return _base(self.nside).nest2ring(nested)

    def vectors(self, pixels: Ints) -> Floats:
        return _base(self.nside).pix2vec(pixels)

    def pixels_at(self, vectors: Floats) -> Ints:
        return _base(self.nside).vec2pix(vectors)

    def disc(self, centre: Floats, radius: float) -> Ints:
        ranges = _base(self.nside).query_disc(ducc0.healpix.vec2ang(centre), radius + RIM)
        runs = [np.arange(first, stop, dtype=np.int64) for first, stop in ranges]
        return np.concatenate(runs) if runs else np.zeros(0, np.int64)

    def edge(self, pixels: Ints) -> Ints:
        # The last place stands for the neighbour that a corner lacks.
        in_set = np.zeros(self.count + 1, bool)
        in_set[pixels] = in_set[-1] = True
        inner = np.zeros(len(pixels), bool)

        def fill(block: slice) -> None:
            inner[block] = in_set[_base(self.nside).neighbors(pixels[block])].all(axis=1)

        for_each(fill, blocks(len(pixels)))
        return pixels[~inner]

    def points(self, pixels: Ints, per_side: int) -> Floats:
        """They are the centres of its sub-pixels, in NESTED order."""
        fine = ducc0.healpix.Healpix_Base(self.nside * per_side, "NEST")
        return fine.pix2vec(self.to_nested(pixels)[:, None] * per_side**2 + np.arange(per_side**2))

    def sides(self, pixels: Ints) -> Floats:
        sides = np.array([[-1, 1, -1, 1], [-1, -1, 1, 1]]) @ self.points(pixels, 2)
        return np.linalg.cholesky(sides @ sides.mT)

    def pixel_window(self, lmax: int) -> Floats:
        """w²_ℓ is the mean of d^ℓ_ss(γ) over every two points that share a pixel."""
        count, inside = min(self.count, _SAMPLED_PIXELS), _POINTS_PER_SIDE**2
        # Golden-ratio offsets keep the sample from locking to a few longitudes.
        offsets = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
        sample = ((np.arange(count) + offsets) * self.count / count).astype(np.int64)
        points = self.points(sample, _POINTS_PER_SIDE)
        points -= points.mean(axis=1, keepdims=True)
        norms = (points**2).sum(axis=2)
        first, second = np.triu_indices(inside, 1)
        products = (points @ points.mT)[:, first, second]
        # A grid of n² centres has (1 − 1/n²) of the variance of the area that it samples.
        squares = (norms[:, first] + norms[:, second] - 2 * products).ravel() / (1 - 1 / inside)
        bins = (np.sqrt(squares / squares.max()) * _DISTANCE_BINS).astype(np.int64)
        counts = np.bincount(bins)
        filled = counts > 0
        chord = np.sqrt(np.bincount(bins, squares)[filled] / counts[filled])
        tables = np.array([wigner_d(lmax, 2 * np.arcsin(chord / 2), s, s) for s in (0, 2)])
        tables[1, :2] = 1
        distinct = tables @ counts[filled] / counts.sum()
        return np.sqrt(1 / inside + (1 - 1 / inside) * distinct)

    def coarser(self, factor: int) -> "Healpix | None":
        return Healpix(self.nside // factor) if self.nside >= factor else None

    def parents(self, coarse: Geometry, pixels: Ints) -> Ints:
        assert isinstance(coarse, Healpix)
        return coarse.to_ring(self.to_nested(pixels) // (self.count // coarse.count))

    def central_children(self, coarse: Geometry, pixels: Ints) -> tuple[Ints, Ints]:
        assert isinstance(coarse, Healpix)
        children = self.count // coarse.count
        first_children = coarse.to_nested(np.arange(coarse.count)) * children
        samples = self.to_ring(first_children + children // 4 - 1)
        present = np.zeros(self.count, bool)
        present[pixels] = True
        kept = np.flatnonzero(present[samples])
        return kept, pixels.searchsorted(samples[kept])
