"""From maps to pseudo-spectra: the one treatment that maps, realisations and probes share.

Maps are (channels, Stokes parameters, pixels, sets), in µK. A patch's pseudo-coefficients are
(channels, components, m, inputs, sets).
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gaborcl._simulation.basis import Basis
from gaborcl._sphere import pixels as sphere
from gaborcl._sphere.disc import DiscTransform
from gaborcl._sphere.transform import cross_power
from gaborcl._survey.fields import Field, field_of, pairs
from gaborcl._survey.rings import RingPatch
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.weights import term_factor
from gaborcl._types import Complexes, Floats, Ints

# Patches are kept ready up to this many pixels in all; each holds about 350 bytes.
_READY_PIXELS = 1_500_000


@dataclass(frozen=True)
class _Term:
    """One transform of `weight` times a field, which adds to a component at the inputs `rows`."""

    field: Field
    component: int
    spin: int
    rows: Ints
    weight: Complexes


def _terms(view: PatchView) -> Iterator[_Term]:
    survey = view.survey
    for index, component in enumerate(survey.components):
        window_of = view.windows(component).window_of
        for window in range(window_of.max() + 1):
            for spin, weight in view.terms(component, window).items():
                rows = np.flatnonzero(window_of == window)
                yield _Term(field_of(survey.stokes, component), index, spin, rows, weight)


class _OnMapRings:
    """A patch through ducc0's transforms, in double precision and in the map's frame."""

    def __init__(self, view: PatchView) -> None:
        self._survey, self._transform, self._terms = view.survey, view.transform, list(_terms(view))
        self.orders = view.transform.mmax(int(view.survey.ells[-1])) + 1

    def _each(self) -> Iterator[tuple[_Term, Ints, Floats]]:
        for term in self._terms:
            ells = self._survey.ells[term.rows]
            yield term, ells, term_factor(term.field.spin, term.spin, ells)

    def analyse(self, maps: Floats, alm: Complexes) -> None:
        for term, ells, factor in self._each():
            for k in range(maps.shape[2]):
                values = term.weight * term.field.joined(maps[..., k])
                (part,) = self._transform.analyse(values, int(ells[-1]), term.spin)
                alm[term.component, : len(part), :, k][:, term.rows] += part[:, ells] * factor

    def transposed(self, alm: Complexes, maps: Floats) -> None:
        for term, ells, factor in self._each():
            top = int(ells[-1])
            whole = np.zeros((1, self._transform.mmax(top) + 1, top + 1), complex)
            for k in range(maps.shape[2]):
                own = alm[term.component, : whole.shape[1], :, k][:, term.rows]
                if own.any():
                    whole[0][:, ells] = own * (factor * self._transform.area)
                    values = self._transform.synthesise(whole, term.spin) * term.weight.conj()
                    maps[term.field.rows, :, k] += term.field.split(values)


@dataclass(frozen=True)
class _Pass:
    """A field times the real matrix `mixing` (parts out, parts in, pixels), if there is one, is
    summed along the rings. For each m, a matrix then takes it to `rows` of the `components`.
    """

    field: Field
    mixing: Floats | None
    components: slice
    rows: list[Ints | slice]
    matrices: list[Floats]


def _mixed(mixing: Floats | None, maps: Floats) -> Floats:
    if mixing is None:
        return maps
    mixed = mixing[:, 0, :, None] * maps[0]
    for column, part in zip(mixing.transpose(1, 0, 2)[1:], maps[1:], strict=True):
        mixed += column[..., None] * part
    return np.asarray(mixed)


def _real(values: Complexes) -> Floats:
    """Coefficients (..., sets) as real columns, with all but the last axis as rows."""
    return values.view(values.real.dtype).reshape(-1, 2 * values.shape[-1])


class _OnOwnRings:
    """A patch through the quick transform, in its own frame."""

    def __init__(self, view: PatchView, basis: Basis, shared: dict[Hashable, Any]) -> None:
        assert basis.grid is not None
        self._basis, self._shared, self._ells = basis, shared, view.survey.ells
        self._dtype, self._first_ring = basis.tables[0].values.dtype, basis.grid.first_ring
        self.disc = DiscTransform(basis.grid, view.vectors(), view.axes, self._dtype)
        self.orders = len(basis.tables[0].each)
        # If the weights depend on the ring alone, one transform serves all of a field's windows.
        self._folded = basis.grid.polar and not view.survey.masked
        if self._folded:
            self._passes = [self._fold(view.survey, field) for field in view.survey.fields]
        else:
            self._passes = [self._weighted(view, term) for term in _terms(view)]

    def _fold(self, survey: Survey, field: Field) -> _Pass:
        patch, rows, matrices = RingPatch.of(survey, 0), [], []
        for m in range(self.orders):
            tables = zip(self._basis.spins, self._basis.tables, strict=True)
            functions = {spin: list(table.each[m].transpose(2, 0, 1)) for spin, table in tables}
            first = len(self._ells) - len(functions[field.spin][0])
            matrix = patch.analysis(field, first, slice(self._first_ring[m], None), functions)
            rows.append(slice(first, None))
            matrices.append(matrix.astype(self._dtype))
        return _Pass(field, None, field.rows, list(rows), matrices)

    def _weighted(self, view: PatchView, term: _Term) -> _Pass:
        weight = term.weight * (view.phase.conj() ** term.spin if term.spin else 1)
        mixing = np.array([[weight.real, -weight.imag], [weight.imag, weight.real]])
        mixing = mixing[: 1 + bool(term.spin), : term.field.parts] * sphere.pixel_area(view.nside)
        if (key := (term.field.spin, term.spin, term.rows.tobytes())) not in self._shared:
            factor = term_factor(term.field.spin, term.spin, self._ells).astype(self._dtype)
            self._shared[key] = rows, matrices = [], []
            for table in self._basis.tables[self._basis.spins.index(term.spin)].each:
                first = len(self._ells) - len(table)
                if len(seen := term.rows[term.rows >= first]):
                    in_a_row = seen[-1] - seen[0] == len(seen) - 1
                    rows.append(slice(seen[0], seen[-1] + 1) if in_a_row else seen)
                    matrices.append(
                        table[seen - first].reshape(1, len(seen), -1) * factor[seen, None]
                    )
        components = slice(term.component, term.component + 1)
        return _Pass(term.field, mixing.astype(self._dtype), components, *self._shared[key])

    def analyse(self, maps: Floats, alm: Complexes) -> None:
        for step in self._passes:
            leg = self.disc.analyse(_mixed(step.mixing, maps[step.field.rows]))
            own = alm[step.components].view(self._dtype)
            for m, (rows, matrix) in enumerate(zip(step.rows, step.matrices, strict=True)):
                own[:, m, rows] += matrix @ _real(leg[m, self._first_ring[m] :])
            if self._folded and step.field.spin:
                alm[-1] *= -1j

    def transposed(self, alm: Complexes, maps: Floats) -> None:
        for step in self._passes:
            own = alm[step.components]
            if not own[:, :, step.rows[0]].any():
                continue
            if self._folded and step.field.spin:
                own = own * np.array([1, 1j], own.dtype)[:, None, None, None]
            leg = self.disc.room(
                step.field.parts if step.mixing is None else len(step.mixing), alm.shape[-1]
            )
            leg[len(step.rows) :] = 0
            for m, (rows, matrix) in enumerate(zip(step.rows, step.matrices, strict=True)):
                out, flat = (
                    _real(leg[m, self._first_ring[m] :]),
                    matrix.reshape(-1, matrix.shape[2]),
                )
                np.matmul(flat.T, _real(np.ascontiguousarray(own[:, m, rows])), out=out)
            mixing = None if step.mixing is None else step.mixing.transpose(1, 0, 2)
            maps[step.field.rows] += _mixed(mixing, self.disc.synthesise(leg))


class PatchAnalyser:
    """The linear map from a survey's maps to one patch's pseudo-coefficients, and its transpose."""

    def __init__(self, view: PatchView, basis: Basis, shared: dict[Hashable, Any]) -> None:
        self._survey, self._index = view.survey, view.index
        self.path = _OnMapRings(view) if basis.grid is None else _OnOwnRings(view, basis, shared)
        self._removals = [view.removal(field) for field in view.survey.fields]
        self._size = len(view.pixels)

    def _cleaned(self, maps: Floats, *, transposed: bool = False) -> Floats:
        if not any(len(removal.basis) for removal in self._removals):
            return maps
        each = zip(self._survey.fields, self._removals, strict=True)
        return np.concatenate([r.apply(maps[f.rows], transposed=transposed) for f, r in each])

    def of_patch(self, maps: Floats) -> Complexes:
        """The coefficients of one channel's maps on the patch's pixels, with nothing removed."""
        shape = (len(maps), self.path.orders, len(self._survey.ells), maps.shape[2])
        alm = np.zeros(shape, np.result_type(maps.dtype, 1j))
        self.path.analyse(maps, alm)
        return alm

    def alms(self, maps: Floats) -> list[Complexes]:
        """The coefficients of each channel."""
        return [self.of_patch(self._cleaned(channel[:, self._index])) for channel in maps]

    def add_transposed(self, alms: list[Complexes], maps: Floats) -> None:
        """Add the transpose of `alms` to the survey's maps. Orders m > 0 count twice."""
        for alm, channel in zip(alms, maps, strict=True):
            own = np.zeros((len(channel), self._size, channel.shape[2]), maps.dtype)
            self.path.transposed(alm, own)
            channel[:, self._index] += self._cleaned(own, transposed=True)


def pair_power(survey: Survey, first: Complexes, second: Complexes) -> Floats:
    """C̃ (spectra, inputs, sets) between two channels' coefficients. XY is the mean of both ways."""
    found = []
    for a, b in pairs(survey.stokes):
        ways = [(a, b)] if a == b or first is second else [(a, b), (b, a)]
        found.append(
            sum(cross_power(first[x], second[y], survey.ells) for x, y in ways) / len(ways)
        )
    return np.array(found)


class Analyser:
    """Analyses maps patch by patch. With a `basis` they must have its precision."""

    def __init__(self, survey: Survey, basis: Basis | None = None) -> None:
        self.survey, self._basis = survey, basis or Basis()
        self._shared: dict[Hashable, Any] = {}

    @cached_property
    def _ready(self) -> list[PatchAnalyser]:
        ready: list[PatchAnalyser] = []
        pixels = 0
        while len(ready) < len(self.survey.patches) and pixels < _READY_PIXELS:
            view = self.survey.view(len(ready))
            ready.append(PatchAnalyser(view, self._basis, self._shared))
            pixels += len(view.pixels)
        return ready

    def patches(self) -> Iterator[PatchAnalyser]:
        yield from self._ready
        for number in range(len(self._ready), len(self.survey.patches)):
            yield PatchAnalyser(self.survey.view(number), self._basis, self._shared)

    def power(self, alms: list[Complexes]) -> Floats:
        """C̃ of one patch: (sets, spectra × inputs)."""
        return pair_power(self.survey, alms[0], alms[-1]).reshape(-1, alms[0].shape[-1]).T

    def pseudo_cl(self, maps: Floats) -> Floats:
        """C̃ at the inputs, in µK²: (sets, patches, spectra × inputs)."""
        return np.stack([self.power(patch.alms(maps)) for patch in self.patches()], axis=1)
