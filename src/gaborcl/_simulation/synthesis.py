"""From harmonic coefficients to maps on a survey's `drawn_pixels`.

Coefficients are (T E B, modes, sets). The modes run over m ≥ 0, and then over ℓ = m..lmax.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gaborcl._analysis.basis import Basis, ring_transform
from gaborcl._simulation.random import sets_last
from gaborcl._sphere.band import BandGrid, BandTransform
from gaborcl._sphere.disc import DiscGrid, DiscTransform
from gaborcl._sphere.transform import Transform
from gaborcl._survey.fields import Field
from gaborcl._survey.survey import Survey
from gaborcl._types import Complexes, Floats, Ints

_BLOCK = 1024


class Synthesis(ABC):
    """Makes isotropic Gaussian fields. `ell` is each mode's multipole."""

    def __init__(self, survey: Survey, orders: int, dtype: Any) -> None:
        self._survey, self.dtype = survey, dtype
        self._exists = np.arange(orders)[:, None] <= np.arange(survey.lmax + 1)
        self.ell = np.nonzero(self._exists)[1].astype(np.int32)
        self.draws_per_column = 2 * len(self.ell)

    def unit_modes(self, deviates: Floats) -> Complexes:
        """Coefficients of unit power (columns, modes, sets), from deviates (sets, draws)."""
        paired = deviates.astype(self.dtype, copy=False).view(np.result_type(self.dtype, 1j))
        modes = sets_last(paired).reshape(-1, len(self.ell), len(deviates))
        # m = 0 is real. The others split their variance between real and imaginary parts.
        modes.imag[:, : self._survey.lmax + 1] = 0
        modes.view(self.dtype)[:, self._survey.lmax + 1 :] *= 0.5**0.5
        return modes

    def coloured(self, root: Floats, modes: Complexes) -> Complexes:
        """R_ℓ times unit modes, for a root (T E B, columns, lmax + 1) of their spectra."""
        alm = np.zeros((len(root), *modes.shape[1:]), modes.dtype)
        # As real numbers, and in blocks that stay in the cache.
        sums, units = alm.view(self.dtype), modes.view(self.dtype)
        terms = [(a, b, root[a, b].astype(self.dtype)) for a, b in np.argwhere(root.any(axis=2))]
        for start in range(0, len(self.ell), _BLOCK):
            block = slice(start, start + _BLOCK)
            for a, b, factor in terms:
                sums[a, block] += factor[self.ell[block], None] * units[b, block]
        return alm

    def places(self, ells: Ints) -> Ints:
        """Where the modes (m, `ells`) are, or −1 for m > ℓ."""
        exists = self._exists[: ells[-1] + 1]
        return np.where(exists, exists.cumsum().reshape(exists.shape) - 1, -1)[:, ells]

    def dot(self, first: Complexes, second: Complexes) -> float:
        """Σ a b* over all the sets, and over m of both signs."""
        products = np.vecdot(first.view(self.dtype), second.view(self.dtype)).astype(float)
        return float(2 * products.sum() - products[:, : self._survey.lmax + 1].sum())

    @abstractmethod
    def maps(self, alm: Complexes) -> Floats:
        """(Stokes parameters, pixels, sets)."""

    @abstractmethod
    def transposed(self, maps: Floats) -> Complexes:
        """The transpose of `maps` under `dot`: sums over the pixels, with no areas."""

    @abstractmethod
    def shell_maps(self, alm: Complexes, ells: slice) -> Floats:
        """The same of coefficients (T E B, m, ℓ, sets) at the multipoles `ells` alone."""


class _DuccSynthesis(Synthesis):
    """Through ducc0's transforms."""

    def __init__(self, survey: Survey, dtype: Any) -> None:
        is_one_patch = len(survey.patches) == 1 and len(survey.drawn_pixels) == len(survey.pixels)
        if is_one_patch and not survey.sky_plan:
            self._transform = survey.view(0).transform
        else:
            self._transform = Transform(survey.geometry, survey.drawn_pixels)
        # A pipeline's skies must be the same on any pixels, so they have every order.
        mmax = survey.lmax if survey.sky_plan else self._transform.mmax(survey.lmax)
        super().__init__(survey, mmax + 1, dtype)

    def _room(self, sets: int) -> Floats:
        shape = (sets, len(self._survey.stokes), len(self._survey.drawn_pixels))
        return np.zeros(shape, self.dtype)

    def _synthesise(self, field: Field, square: Complexes, out: Floats) -> None:
        """One field of a map, from its coefficients (parts, m, ℓ)."""
        if square.any():
            values = self._transform.synthesise(square, field.spin)
            # Q + iU has the coefficients −(E + iB).
            out[field.rows] = field.split(-values if field.spin else values)

    def maps(self, alm: Complexes) -> Floats:
        maps = self._room(alm.shape[2])
        for field in self._survey.fields:
            square = np.zeros((field.parts, *self._exists.shape), alm.dtype)
            for k in np.flatnonzero(alm[field.rows].any(axis=(0, 1))):
                for part, values in zip(square, alm[field.rows, :, k], strict=True):
                    part[self._exists] = values
                self._synthesise(field, square, maps[k])
        return np.ascontiguousarray(np.moveaxis(maps, 0, -1))

    def transposed(self, maps: Floats) -> Complexes:
        shape = (maps.shape[2], len(maps), len(self.ell))
        alm = np.zeros(shape, np.result_type(self.dtype, 1j))
        per_area = (1 / self._transform.areas).astype(self.dtype)
        for one, out in zip(np.moveaxis(maps, -1, 0), alm, strict=True):
            for field in self._survey.fields:
                values = field.joined(one * per_area)
                square = self._transform.analyse(values, self._survey.lmax, field.spin, field.parts)
                found = square[:, self._exists[: square.shape[1]]]
                out[field.rows, : found.shape[1]] = -found if field.spin else found
        return np.ascontiguousarray(np.moveaxis(alm, 0, -1))

    def shell_maps(self, alm: Complexes, ells: slice) -> Floats:
        maps, orders = self._room(alm.shape[3]), min(alm.shape[1], len(self._exists))
        square = np.zeros((len(alm), orders, ells.stop), np.result_type(self.dtype, 1j))
        for k, out in enumerate(maps):
            square[..., ells] = alm[:, :orders, :, k]
            for field in self._survey.fields:
                self._synthesise(field, square[field.rows], out)
        return np.ascontiguousarray(np.moveaxis(maps, 0, -1))


class OnRings:
    """From coefficients on the rings of a one-patch survey's basis to maps in the map's frame."""

    def __init__(self, survey: Survey, basis: Basis) -> None:
        assert basis.grid is not None
        view = survey.view(0)
        self.spans = basis.grid.spans
        self.transform: DiscTransform | BandTransform
        if isinstance(basis.grid, BandGrid):
            self.transform = BandTransform(basis.grid, survey.drawn_pixels, basis.dtype)
        else:
            self.transform = ring_transform(basis.grid, view, basis.dtype)
        self._turn: Floats | None = None
        if "Q" in survey.stokes and isinstance(basis.grid, DiscGrid) and not basis.grid.polar:
            turn = view.phase[:, None] ** 2
            self._turn = np.array([turn.real, turn.imag], basis.dtype)

    def maps(self, leg: Complexes) -> Floats:
        """I, or Q and U: (parts, pixels, sets)."""
        maps = self.transform.synthesise(leg)
        if len(maps) == 1 or self._turn is None:
            return maps
        (cos, sin), (q, u) = self._turn, maps
        return np.array([cos * q - sin * u, sin * q + cos * u])

    def transposed(self, maps: Floats) -> Complexes:
        """The transpose of `maps`."""
        if len(maps) == 2 and self._turn is not None:
            (cos, sin), (q, u) = self._turn, maps
            maps = np.array([cos * q + sin * u, cos * u - sin * q])
        return self.transform.analyse(maps)


class _TableSynthesis(Synthesis):
    """Through a matrix for each m, and sums along the basis's rings."""

    def __init__(self, survey: Survey, basis: Basis) -> None:
        self._tables, self._rings = basis.sky_tables, OnRings(survey, basis)
        super().__init__(survey, len(self._rings.spans), basis.dtype)
        self._ends = np.cumsum([0, *self._exists.sum(axis=1)])

    def _maps(self, sets: int, of_order: Callable[[Field, int], tuple[int, Complexes]]) -> Floats:
        """`of_order` gives a field's first ℓ at one m, and its coefficients (parts, ℓ, sets)."""
        maps = []
        for field, tables in zip(self._survey.fields, self._tables, strict=True):
            leg = self._rings.transform.room(field.parts, sets)
            for m, (table, span) in enumerate(zip(tables.each, self._rings.spans, strict=True)):
                first, modes = of_order(field, m)
                if not modes.size:
                    leg[m, span] = 0
                    continue
                if field.spin:
                    # Q ± iU have the coefficients −(E ± iB), and one table each.
                    e, ib = -0.5 * modes[0], -0.5j * modes[1]
                    modes = np.array([e + ib, e - ib])
                functions = table[..., first - m : first - m + modes.shape[1]]
                sums = (functions @ modes.view(self.dtype)).view(modes.dtype)
                if field.spin:
                    np.add(sums[0], sums[1], out=leg[m, span, 0])
                    np.subtract(sums[0], sums[1], out=leg[m, span, 1])
                else:
                    leg[m, span, 0] = sums[0]
            maps.append(self._rings.maps(leg))
        return np.concatenate(maps) if len(maps) > 1 else maps[0]

    def maps(self, alm: Complexes) -> Floats:
        def of_order(field: Field, m: int) -> tuple[int, Complexes]:
            return m, alm[field.rows, self._ends[m] : self._ends[m + 1]]

        return self._maps(alm.shape[2], of_order)

    def transposed(self, maps: Floats) -> Complexes:
        alm = np.empty((len(maps), len(self.ell), maps.shape[2]), np.result_type(self.dtype, 1j))
        for field, tables in zip(self._survey.fields, self._tables, strict=True):
            leg = self._rings.transposed(maps[field.rows])
            for m, (table, span) in enumerate(zip(tables.each, self._rings.spans, strict=True)):
                out = alm[field.rows, self._ends[m] : self._ends[m + 1]]
                sums = leg[m, span].swapaxes(0, 1)
                sums = np.array([sums[0] + sums[1], sums[0] - sums[1]]) if field.spin else sums
                modes = (table[..., : out.shape[1]].mT @ sums.view(self.dtype)).view(alm.dtype)
                if field.spin:
                    np.multiply(modes[0] + modes[1], -0.5, out=out[0])
                    np.multiply(modes[0] - modes[1], 0.5j, out=out[1])
                else:
                    out[:] = modes
        return alm

    def shell_maps(self, alm: Complexes, ells: slice) -> Floats:
        alm = alm.astype(np.result_type(self.dtype, 1j), copy=False)

        def of_order(field: Field, m: int) -> tuple[int, Complexes]:
            first = max(m, ells.start)
            return first, alm[field.rows, min(m, ells.stop - 1), first - ells.start :]

        return self._maps(alm.shape[3], of_order)


def make_synthesis(survey: Survey, basis: Basis) -> Synthesis:
    return (
        _TableSynthesis(survey, basis) if basis.sky_tables else _DuccSynthesis(survey, basis.dtype)
    )
