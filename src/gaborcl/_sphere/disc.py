"""Rings about a disc's centre, on which each m is a separate problem, and the way to its pixels.

On a pole the rings are HEALPix's own. Elsewhere they form a grid twice as fine as the band limit
needs, which reaches the pixels as a non-uniform FFT does, to a few parts in 10⁶.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import ducc0
import numpy as np

from gaborcl._sphere import directions
from gaborcl._sphere.fourier import RingFourier
from gaborcl._sphere.geometry import Geometry, Rings
from gaborcl._types import Complexes, Floats, Ints

# The kernel spans 2·_HALF grid points each way.
_HALF = 3
_BETA = 13.8
# The filter that undoes the kernel in θ spans this many rings on either side.
_TAPS = 10
_BLOCK = 5000


def _kernel(offset: Floats) -> Floats:
    return np.exp(_BETA * (np.sqrt(np.maximum(1 - (offset / _HALF) ** 2, 0)) - 1))


def _kernel_transform(frequency: Floats) -> Floats:
    """∫ kernel(u) cos(ku) du, for k in radians to a grid step."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return np.cos(np.multiply.outer(frequency, _HALF * nodes)) @ (
        _HALF * weights * _kernel(_HALF * nodes)
    )


@dataclass(frozen=True)
class DiscGrid:
    """The rings of a disc of `radius`, at most 90°, for maps that are band-limited to `lmax`."""

    geometry: Geometry
    lmax: int
    radius: float
    polar: bool

    @property
    def step(self) -> float:
        return np.pi / (2 * self.lmax + 2)

    @cached_property
    def _ring_theta(self) -> Floats:
        if self.polar:
            return self.geometry.cap_rings(self.radius).theta
        # The first rings lie across the centre.
        return (np.arange(-_HALF, self.radius / self.step + _HALF + 1) + 0.5) * self.step

    @cached_property
    def theta(self) -> Floats:
        """The colatitudes at which `on_rings` takes its values."""
        if self.polar:
            return self._ring_theta
        return (np.arange(len(self._ring_theta) - _HALF + _TAPS) + 0.5) * self.step

    @cached_property
    def reach(self) -> Ints:
        """The largest m on each ring. It never falls outward."""
        sine = np.maximum.accumulate(np.abs(np.sin(self._ring_theta)))
        return np.minimum(directions.m_cut(self.lmax * sine), self.lmax)

    @cached_property
    def first_ring(self) -> Ints:
        """The first ring that each m reaches."""
        return np.searchsorted(self.reach, np.arange(self.reach[-1] + 1))

    @cached_property
    def spans(self) -> list[slice]:
        """The rings that each m reaches."""
        return [slice(first, len(self.reach)) for first in self.first_ring.tolist()]

    @cached_property
    def rings(self) -> Rings:
        if self.polar:
            return self.geometry.cap_rings(self.radius)
        nphi = np.array([2 * ducc0.fft.good_size(2 * m + 2, True) for m in self.reach.tolist()])
        area = 2 * np.pi * np.abs(np.sin(self._ring_theta)) * self.step / nphi
        return Rings(self._ring_theta, nphi, 0.0 * nphi, area)

    @cached_property
    def _filters(self) -> Floats:
        """From `theta` to the rings, dividing out the kernel: (even and odd in θ, rings, theta)."""
        # The grid is twice too fine, so a short filter can match the inverse on the band.
        k = np.linspace(0, np.pi / 2, 200)
        basis = np.cos(np.outer(k, np.arange(_TAPS + 1))) * _kernel_transform(k)[:, None]
        taps = np.linalg.lstsq(basis, np.ones(len(k)), rcond=None)[0]
        taps = np.concatenate([taps[:1], taps[1:] / 2, [0]])
        ring, sample = np.arange(len(self._ring_theta))[:, None] - _HALF, np.arange(len(self.theta))
        near = taps[np.minimum(abs(ring - sample), _TAPS + 1)]
        far = taps[np.minimum(abs(ring + 1 + sample), _TAPS + 1)]
        return np.array([near + far, near - far])

    def on_rings(self, values: Floats, reached: slice, m: int, spin: int) -> Floats:
        """Functions of order m (..., `theta[reached]`), for the rings from `first_ring[m]` on."""
        if self.polar:
            return values
        first = self.first_ring[m]
        sizes, size_of = np.unique(self.rings.nphi[first:], return_inverse=True)
        along = _kernel_transform(2 * np.pi * m / sizes)[size_of]
        return values @ self._filters[(m + spin) % 2, first:, reached].T / along

    def interpolation(self, theta: Floats, phi: Floats, dtype: Any) -> Any:
        """The sparse matrix from the grid's points to these."""
        from scipy.sparse import csr_array

        offsets, rings = np.arange(1 - _HALF, _HALF + 1, dtype=np.int32)[:, None], self.rings
        sizes, starts = rings.nphi.astype(np.int32), rings.start.astype(np.int32)
        weights = np.empty((len(theta), len(offsets) ** 2), dtype)
        columns = np.empty(weights.shape, np.int32)
        # Points are the last axis, in blocks that stay in the cache.
        for some in (slice(start, start + _BLOCK) for start in range(0, len(theta), _BLOCK)):
            down = theta[some] / self.step + _HALF - 0.5
            ring = down.astype(np.int32) + offsets
            nphi = sizes[ring][:, None]
            around = phi[some] / (2 * np.pi) * nphi
            point = around.astype(np.int32)
            weight = _kernel((around - point).astype(dtype) - offsets.astype(dtype))
            weight *= _kernel((down - ring).astype(dtype))[:, None]
            column = point + offsets
            before_start, past_end = column < 0, column >= nphi
            np.add(column, nphi, out=column, where=before_start)
            np.subtract(column, nphi, out=column, where=past_end)
            column += starts[ring][:, None]
            weights[some], columns[some] = (x.reshape(-1, len(down)).T for x in (weight, column))
        rows = np.arange(len(theta) + 1, dtype=np.int32) * weights.shape[1]
        shape = (len(theta), int(rings.nphi.sum()))
        return csr_array((weights.ravel(), columns.ravel(), rows), shape=shape)


class DiscTransform:
    """Between maps on a disc's pixels (1 or 2, pixels, sets) and coefficients on its rings.

    Those are (m, rings, parts, sets), in the disc's frame. The second of two maps a and b has the
    coefficients of ib, which makes every spin's matrices real.
    """

    def __init__(self, grid: DiscGrid, vectors: Floats, axes: Floats, dtype: Any) -> None:
        self._size = len(vectors)
        self._dtype = dtype
        self._matrix = None
        self._vectors, self._axes = vectors, axes
        # Counted from the south pole, RING pixels run backward.
        self._order = slice(None, None, -1 if grid.polar and axes[2, 2] < 0 else 1)
        rings = grid.rings
        if grid.polar:
            rings = replace(rings, phi0=directions.azimuth(vectors[self._order][rings.start], axes))
        else:
            theta = directions.angle_between(vectors, axes[2])
            phi = directions.azimuth(vectors, axes)
            self._matrix = grid.interpolation(theta, phi, dtype)
        self._fourier, self._rings = RingFourier(rings, grid.reach), len(rings.theta)

    def room(self, parts: int, sets: int) -> Complexes:
        """Unset coefficients."""
        shape = (self._rings, parts, self._fourier.orders, sets)
        return np.empty(shape, np.result_type(self._dtype, 1j)).transpose(2, 0, 1, 3)

    def synthesise(self, leg: Complexes) -> Floats:
        maps = np.empty((leg.shape[2], self._size, leg.shape[3]), self._dtype)
        for part, out in enumerate(maps):
            coefficients, turn = leg[:, :, part].transpose(1, 0, 2), (-1j) ** part
            if self._matrix is None:
                self._fourier.synthesise(coefficients, out[self._order], turn)
            else:
                grid = np.empty((self._fourier.size, leg.shape[3]), self._dtype)
                self._fourier.synthesise(coefficients, grid, turn)
                out[:] = self._matrix @ grid
        return maps

    def analyse(self, maps: Floats) -> Complexes:
        """The transpose of `synthesise`."""
        leg = self.room(len(maps), maps.shape[2])
        for part, values in enumerate(maps):
            grid = values[self._order] if self._matrix is None else self._matrix.T @ values
            self._fourier.analyse(grid, leg[:, :, part].transpose(1, 0, 2), 1j**part)
        return leg

    def weights(self, weights: Complexes, spins: list[int]) -> Complexes:
        """Weights (terms, pixels) in the map's frame, as `analyse_weighted` takes them."""
        if any(spins):
            turn = directions.frame_phase(self._vectors, self._axes).conj()
            weights = weights * np.array([turn**spin for spin in spins])
        precision = np.result_type(self._dtype, 1j) if np.iscomplexobj(weights) else self._dtype
        return weights.astype(precision)

    def prepared(self, maps: Floats) -> Floats:
        """A field's maps, as `analyse_weighted` takes them."""
        return maps

    def analyse_weighted(
        self, prepared: Floats, weights: Complexes, spins: list[int], orders: int
    ) -> Iterator[Complexes]:
        """For each term, the coefficients of a + ib = its weight times I, or times Q + iU. A term
        of spin 0 has only a.
        """
        for spin, weight in zip(spins, weights[..., None], strict=True):
            products = np.empty((2 if spin else 1, *prepared.shape[1:]), self._dtype)
            np.multiply(weight.real, prepared[0], out=products[0])
            if len(prepared) == 2:
                products[0] -= weight.imag * prepared[1]
            if spin:
                np.multiply(weight.imag, prepared[0], out=products[1])
                products[1] += weight.real * prepared[1]
            yield self.analyse(products)
