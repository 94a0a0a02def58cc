"""Four paths from one channel's maps on a patch to its pseudo-coefficients, which differ in cost.

Each has `orders`, its number of m, and `analyse`, which takes maps (Stokes parameters, pixels,
sets) and fills a zeroed array (components, m, inputs, sets).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaborcl._analysis.basis import Basis, ring_transform
from gaborcl._parallel import in_parallel
from gaborcl._sphere.band import BandGrid, BandTransform
from gaborcl._sphere.disc import DiscTransform
from gaborcl._sphere.transform import sum_over_rings
from gaborcl._sphere.turned import TurnedTransform
from gaborcl._survey.fields import Field, field_of
from gaborcl._survey.rings import RingPatch, input_reach
from gaborcl._survey.survey import PatchView
from gaborcl._survey.weights import term_factor
from gaborcl._types import Complexes, Floats, Ints

# For each m that reaches them, some inputs and the matrices that give their coefficients.
_Matrices = list[tuple[Ints | slice, Floats]]


@dataclass(frozen=True)
class _Window:
    """One window of a component, which serves the inputs `rows`. Its coefficients are a sum of
    terms: for each of `spins`, the transform of the field times that term's weight.
    """

    field: Field
    component: int
    rows: Ints
    spins: list[int]
    weights: Complexes


def _windows(
    view: PatchView, laid_out: Callable[[dict[int, Complexes], Field], Complexes]
) -> list[_Window]:
    """Every component's, with the weights that `laid_out` makes of their terms."""
    survey = view.survey

    def made(numbers: tuple[int, int]) -> _Window:
        index, window = numbers
        component = survey.components[index]
        field, terms = field_of(survey.stokes, component), view.terms(component, window)
        rows = np.flatnonzero(view.windows(component).window_of == window)
        return _Window(field, index, rows, list(terms), laid_out(terms, field))

    counts = [view.windows(component).window_of.max() + 1 for component in survey.components]
    every = [(index, window) for index, count in enumerate(counts) for window in range(count)]
    return list(in_parallel(made, every))


def _real(values: Complexes) -> Floats:
    """Coefficients (..., sets) as real columns, with all but the last axis as rows."""
    return values.view(values.real.dtype).reshape(-1, 2 * values.shape[-1])


def _ring_windows(view: PatchView, transform: DiscTransform | BandTransform) -> list[_Window]:
    """The windows, with their weights as a transform along rings takes them."""

    def laid_out(terms: dict[int, Complexes], field: Field) -> Complexes:
        scaled = np.array(list(terms.values()))
        scaled *= view.areas
        return transform.weights(scaled, list(terms))

    return _windows(view, laid_out)


def _ring_sums(
    transform: DiscTransform | BandTransform, windows: list[_Window], reach: Ints, maps: Floats
) -> Iterator[tuple[_Window, int, Complexes]]:
    """Each term's window, spin and sums along the rings, to the m that its inputs `reach`."""
    fields = {window.field.index: window.field for window in windows}
    prepared = {index: transform.prepared(maps[field.rows]) for index, field in fields.items()}
    for window in windows:
        orders = int(reach[window.rows[-1]]) + 1
        legs = transform.analyse_weighted(
            prepared[window.field.index], window.weights, window.spins, orders
        )
        for spin, leg in zip(window.spins, legs, strict=True):
            yield window, spin, leg


class _MapByMap:
    """A patch through ducc0's transforms, in the map's frame."""

    def __init__(self, view: PatchView, dtype: Any) -> None:
        self._ells, self._transform = view.survey.ells, view.transform
        self.orders = view.transform.mmax(int(self._ells[-1])) + 1

        def laid_out(terms: dict[int, Complexes], field: Field) -> Complexes:
            return np.array(
                list(terms.values()), np.result_type(dtype, 1j) if field.spin else dtype
            )

        self._windows = _windows(view, laid_out)

    def analyse(self, maps: Floats, alm: Complexes) -> None:
        for window in self._windows:
            ells = self._ells[window.rows]
            for k in range(maps.shape[2]):
                values = window.field.joined(maps[..., k])
                for spin, weight in zip(window.spins, window.weights, strict=True):
                    (term,) = self._transform.analyse(weight * values, int(ells[-1]), spin)
                    term = term.take(ells, axis=1)
                    term *= term_factor(window.field.spin, spin, ells).astype(maps.dtype)
                    alm[window.component, : len(term), :, k][:, window.rows] += term


class _Untabled:
    """A footprint whose tables would be too large: sums along the map's rings for all the sets at
    once, and then ducc0's sums over the rings, set by set.
    """

    def __init__(self, view: PatchView, dtype: Any) -> None:
        self._ells = view.survey.ells
        numbers = view.geometry.touched_rings(view.pixels)
        grid = BandGrid(view.geometry, int(self._ells[-1]), numbers)
        self._transform = BandTransform(grid, view.pixels, dtype, by_set=True)
        self._theta = grid.theta
        self._reach = input_reach(self._ells, grid.theta)
        self.orders = int(self._reach[-1]) + 1
        self._windows = _ring_windows(view, self._transform)

    def analyse(self, maps: Floats, alm: Complexes) -> None:
        for window, spin, leg in _ring_sums(self._transform, self._windows, self._reach, maps):
            ells = self._ells[window.rows]
            factor = term_factor(window.field.spin, spin, ells).astype(maps.dtype)
            terms = [
                sum_over_rings(one, self._theta, int(ells[-1]), spin)
                for one in np.moveaxis(leg, -1, 0)
            ]
            at_inputs = np.stack([term.take(ells, axis=1) * factor for term in terms], axis=-1)
            alm[window.component, : len(leg)][:, window.rows] += at_inputs


class _Tabled:
    """A patch through sums along the basis's rings, and then a matrix for each m."""

    def __init__(self, view: PatchView, basis: Basis) -> None:
        assert basis.grid is not None
        self._basis = basis
        self._ells = view.survey.ells
        self._spans = basis.grid.spans
        self._transform = ring_transform(basis.grid, view, basis.dtype)
        self.orders = len(basis.tables[0].each)
        self._reach = input_reach(self._ells, basis.grid.rings.theta)
        self._windows = _ring_windows(view, self._transform)
        self._matrices = [list(self._selected(w, spin)) for w in self._windows for spin in w.spins]

    def _selected(self, window: _Window, spin: int) -> Iterator[tuple[Ints | slice, Floats]]:
        """For each m, the window's inputs that see it and their rows of a spin's table."""
        rows = window.rows
        in_a_row = rows[-1] - rows[0] == len(rows) - 1
        for table in self._basis.tables[self._basis.spins.index(spin)].each:
            first = len(self._ells) - len(table)
            if first > rows[-1]:
                return
            flat = table.reshape(len(table), -1)
            if in_a_row:
                low, high = max(first, rows[0]), rows[-1] + 1
                yield slice(low, high), flat[low - first : high - first]
            else:
                seen = rows[rows >= first]
                yield seen, flat[seen - first]

    def analyse(self, maps: Floats, alm: Complexes) -> None:
        terms = _ring_sums(self._transform, self._windows, self._reach, maps)
        for (window, spin, leg), matrices in zip(terms, self._matrices, strict=True):
            out = alm[window.component].view(maps.dtype)
            each = zip(out, leg, matrices, self._spans, strict=False)
            if spin == window.field.spin and isinstance(matrices[0][0], slice):
                # A window's first term, which has no factor, can be written in its place.
                for of_m, own, (rows, matrix), span in each:
                    np.matmul(matrix, _real(own[span]), out=of_m[rows])
                continue
            factor = term_factor(window.field.spin, spin, self._ells).astype(maps.dtype)
            for of_m, own, (rows, matrix), span in each:
                of_m[rows] += factor[rows, None] * (matrix @ _real(own[span]))


class _Folded:
    """An unmasked disc on a pole. Its weights depend on the ring alone, so they go into the
    matrices, and one sum along the rings serves all of a field's windows.
    """

    def __init__(self, view: PatchView, basis: Basis) -> None:
        assert basis.grid is not None
        transform = ring_transform(basis.grid, view, basis.dtype)
        assert isinstance(transform, DiscTransform)
        self._transform = transform
        self._spans = basis.grid.spans
        self._fields = view.survey.fields
        self.orders = len(basis.tables[0].each)
        patch = RingPatch.of(view.survey, 0)
        self._matrices: list[_Matrices] = [[] for _ in self._fields]
        for m in range(self.orders):
            tables = zip(basis.spins, basis.tables, strict=True)
            functions = {spin: list(table.each[m].transpose(2, 0, 1)) for spin, table in tables}
            first = len(view.survey.ells) - len(basis.tables[0].each[m])
            for field, matrices in zip(self._fields, self._matrices, strict=True):
                matrix = patch.analysis(field, first, self._spans[m], functions)
                matrices.append((slice(first, None), matrix.astype(basis.dtype)))

    def analyse(self, maps: Floats, alm: Complexes) -> None:
        for field, matrices in zip(self._fields, self._matrices, strict=True):
            leg = self._transform.analyse(maps[field.rows])
            out = alm[field.rows].view(maps.dtype)
            for m, (rows, matrix) in enumerate(matrices):
                out[:, m, rows] = matrix @ _real(leg[m, self._spans[m]])
            if field.spin:
                # The rings hold iB.
                alm[-1] *= -1j


AnalysisPath = _MapByMap | _Untabled | _Tabled | _Folded


def analysis_path(view: PatchView, basis: Basis, dtype: Any, *, chunks: bool) -> AnalysisPath:
    """The path that suits a patch, for maps that come in `chunks` or one by one."""
    survey = view.survey
    if basis.grid is None:
        # Sums along rings for a whole chunk pay where each window has several terms.
        is_turned = isinstance(view.transform, TurnedTransform)
        if chunks and survey.purify and len(survey.patches) == 1 and not is_turned:
            return _Untabled(view, dtype)
        return _MapByMap(view, dtype)
    if survey.polar and not survey.masked and basis.on_disc:
        return _Folded(view, basis)
    return _Tabled(view, basis)
