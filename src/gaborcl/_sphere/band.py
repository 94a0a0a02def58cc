"""The map's own rings across a footprint or a large disc, on which each m is a separate problem."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import ducc0
import numpy as np

from gaborcl._sphere import directions
from gaborcl._sphere.fourier import RingFourier
from gaborcl._sphere.geometry import Geometry, Rings
from gaborcl._types import Complexes, Floats, Ints


@dataclass(frozen=True)
class BandGrid:
    """The rings `numbers`, counted from the north, for maps band-limited to `lmax`."""

    geometry: Geometry
    lmax: int
    numbers: Ints

    @cached_property
    def rings(self) -> Rings:
        return self.geometry.rings.select(self.numbers)

    @property
    def theta(self) -> Floats:
        return self.rings.theta

    @cached_property
    def reach(self) -> Ints:
        """The largest m on each ring."""
        return np.minimum(directions.m_cut(self.lmax * np.sin(self.theta)), self.lmax)

    @cached_property
    def spans(self) -> list[slice]:
        """The rings that each m reaches."""
        reached = (np.flatnonzero(self.reach >= m) for m in range(self.reach.max() + 1))
        return [slice(rings[0], rings[-1] + 1) for rings in reached]

    def on_rings(self, values: Floats, reached: slice, m: int, spin: int) -> Floats:
        """Functions of order m on the rings `reached`, padded with zeros to `spans[m]`."""
        span = self.spans[m]
        padded = np.zeros((*values.shape[:-1], span.stop - span.start))
        padded[..., reached.start - span.start : reached.stop - span.start] = values
        return padded


def _both_signs(sums: Complexes, count: int) -> tuple[Complexes, Complexes]:
    """z_m and z*₋ₘ for m < `count`, of a ring's Fourier sums (..., pixels). They may alias."""
    if count > sums.shape[-1]:
        m = np.arange(count)
        return sums.take(m, axis=-1, mode="wrap"), sums.take(-m, axis=-1, mode="wrap").conj()
    backward = np.empty((*sums.shape[:-1], count), sums.dtype)
    np.conjugate(sums[..., 0], out=backward[..., 0])
    np.conjugate(sums[..., :-count:-1], out=backward[..., 1:])
    return sums[..., :count], backward


class BandTransform:
    """Between maps on some pixels of a band (1 or 2, pixels, sets) and coefficients on its rings.

    Those are (m, rings, parts, sets), as in `DiscTransform`, but in the map's frame. With `by_set`,
    those of `analyse_weighted` lie in memory set by set.
    """

    def __init__(self, grid: BandGrid, pixels: Ints, dtype: Any, *, by_set: bool = False) -> None:
        self._grid, self._dtype, self._by_set = grid, dtype, by_set
        self._complex = np.result_type(dtype, 1j)
        self._inside = grid.geometry.on_rings(pixels, grid.numbers)
        self._places = np.flatnonzero(self._inside)
        self._fourier = RingFourier(grid.rings, grid.reach)
        orders = np.arange(self._fourier.orders)
        # Half of exp(−imφ₀), since a and ib are each half a sum of two terms.
        self._phases = (np.exp(-1j * np.outer(grid.rings.phi0, orders)) / 2).astype(self._complex)

    def room(self, parts: int, sets: int) -> Complexes:
        """Unset coefficients."""
        shape = (len(self._grid.numbers), parts, self._fourier.orders, sets)
        return np.empty(shape, self._complex).transpose(2, 0, 1, 3)

    def synthesise(self, leg: Complexes) -> Floats:
        whole = np.empty((self._fourier.size, leg.shape[3]), self._dtype)
        maps = np.empty((leg.shape[2], len(self._places), leg.shape[3]), self._dtype)
        for part, out in enumerate(maps):
            self._fourier.synthesise(leg[:, :, part].transpose(1, 0, 2), whole, (-1j) ** part)
            # The places are valid, and in this mode NumPy writes straight to `out`.
            whole.take(self._places, axis=0, out=out, mode="clip")
        return maps

    def analyse(self, maps: Floats) -> Complexes:
        """The transpose of `synthesise`."""
        leg = self.room(len(maps), maps.shape[2])
        whole = np.zeros((self._fourier.size, maps.shape[2]), self._dtype)
        for part, values in enumerate(maps):
            whole[self._places] = values
            self._fourier.analyse(whole, leg[:, :, part].transpose(1, 0, 2), 1j**part)
        return leg

    def weights(self, weights: Complexes, spins: list[int]) -> Complexes:
        """Weights (terms, pixels) in the map's frame, as `analyse_weighted` takes them."""
        whole = np.zeros((len(weights), len(self._inside)), self._complex)
        whole[:, self._inside] = weights
        return whole

    def prepared(self, maps: Floats) -> Complexes:
        """I, or Q + iU, on the whole rings: (sets, their pixels)."""
        whole = np.zeros((maps.shape[2], len(self._inside)), self._complex)
        # Blocks of pixels keep the transposition in the cache.
        for start in range(0, len(self._places), 2048):
            block = slice(start, start + 2048)
            joined = maps[0, block] + 1j * maps[1, block] if len(maps) == 2 else maps[0, block]
            whole[:, self._places[block]] = joined.T
        return whole

    def analyse_weighted(
        self, prepared: Complexes, weights: Complexes, spins: list[int], orders: int
    ) -> list[Complexes]:
        """For each term, the coefficients below m = `orders` of a + ib = its weight times a field.

        With z_m the Fourier sum of that product, a_m = (z_m + z*₋ₘ)/2 and i b_m = (z_m − z*₋ₘ)/2.
        A term of spin 0 has only a.
        """
        rings, sets = self._grid.rings, len(prepared)
        layout: Literal["F", "C"] = "F" if self._by_set else "C"
        legs = [
            np.zeros((orders, len(rings.theta), 2 if spin else 1, sets), self._complex, layout)
            for spin in spins
        ]
        counts = np.minimum(self._grid.reach + 1, orders).tolist()
        room = np.empty(len(spins) * sets * int(rings.nphi.max()), self._complex)
        each_ring = zip(rings.start.tolist(), rings.nphi.tolist(), counts, strict=True)
        for ring, (start, nphi, count) in enumerate(each_ring):
            product = room[: len(spins) * sets * nphi].reshape(len(spins), sets, nphi)
            along = slice(start, start + nphi)
            np.multiply(weights[:, None, along], prepared[:, along], out=product)
            ducc0.fft.c2c(product, axes=(2,), out=product)
            phase = self._phases[ring, :count]
            forward, backward = _both_signs(product, count)
            forward *= phase
            backward *= phase
            for leg, plus, minus in zip(legs, forward, backward, strict=True):
                leg[:count, ring, 0] = (plus + minus).T
                if leg.shape[2] == 2:
                    leg[:count, ring, 1] = (plus - minus).T
        return legs
