"""From maps to pseudo-spectra: the one treatment that observed and simulated maps share.

Maps are (channels, Stokes parameters, pixels, sets), in µK. A patch's pseudo-coefficients are
(components, m, inputs, sets), with the components of each channel in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gaborcl._simulation.basis import Basis, ring_transform
from gaborcl._sphere import pixels as sphere
from gaborcl._sphere.band import BandGrid, BandTransform
from gaborcl._sphere.disc import DiscTransform
from gaborcl._sphere.transform import cross_power, sum_over_rings
from gaborcl._survey.fields import Field, field_of
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.rings import RingPatch, input_reach
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.templates import Removal
from gaborcl._survey.weights import term_factor
from gaborcl._types import Complexes, Floats, Ints

# Patches are kept ready up to this many pixels in all; each holds about 350 bytes.
_READY_PIXELS = 1_500_000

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


def _windows(view: PatchView) -> Iterator[tuple[Field, int, Ints, dict[int, Complexes]]]:
    """Each window's field, component, inputs and terms."""
    survey = view.survey
    for index, component in enumerate(survey.components):
        window_of = view.windows(component).window_of
        for window in range(window_of.max() + 1):
            rows = np.flatnonzero(window_of == window)
            yield field_of(survey.stokes, component), index, rows, view.terms(component, window)


def _real(values: Complexes) -> Floats:
    """Coefficients (..., sets) as real columns, with all but the last axis as rows."""
    return values.view(values.real.dtype).reshape(-1, 2 * values.shape[-1])


def _ring_windows(view: PatchView, transform: DiscTransform | BandTransform) -> list[_Window]:
    """The windows, with their weights as a transform along rings takes them."""
    windows = []
    for field, component, rows, terms in _windows(view):
        scaled = np.array(list(terms.values())) * sphere.pixel_area(view.nside)
        weights = transform.weights(scaled, list(terms))
        windows.append(_Window(field, component, rows, list(terms), weights))
    return windows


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
        self._windows = []
        for field, component, rows, terms in _windows(view):
            precision = np.result_type(dtype, 1j) if field.spin else dtype
            weights = np.array(list(terms.values()), precision)
            self._windows.append(_Window(field, component, rows, list(terms), weights))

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
        numbers = sphere.touched_rings(view.nside, view.pixels)
        grid = BandGrid(view.nside, int(self._ells[-1]), numbers)
        self._transform, self._theta = (
            BandTransform(grid, view.pixels, dtype, by_set=True),
            grid.theta,
        )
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
        self._basis, self._ells, self._spans = basis, view.survey.ells, basis.grid.spans
        self._transform = ring_transform(basis.grid, view, basis.dtype)
        self.orders = len(basis.tables[0].each)
        self._reach = input_reach(self._ells, basis.grid.rings.theta)
        self._windows = _ring_windows(view, self._transform)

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
        for window, spin, leg in _ring_sums(self._transform, self._windows, self._reach, maps):
            out = alm[window.component].view(maps.dtype)
            factor = term_factor(window.field.spin, spin, self._ells).astype(maps.dtype)
            for m, (rows, matrix) in enumerate(self._selected(window, spin)):
                out[m, rows] += factor[rows, None] * (matrix @ _real(leg[m, self._spans[m]]))


class _Folded:
    """An unmasked disc on a pole. Its weights depend on the ring alone, so they go into the
    matrices, and one sum along the rings serves all of a field's windows.
    """

    def __init__(self, view: PatchView, basis: Basis) -> None:
        assert basis.grid is not None
        transform = ring_transform(basis.grid, view, basis.dtype)
        assert isinstance(transform, DiscTransform)
        self._transform, self._spans, self._fields = transform, basis.grid.spans, view.survey.fields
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


class PatchAnalyser:
    """The linear map from a survey's maps, of precision `dtype`, to one patch's coefficients.

    It is told if maps will come in `chunks`, and not one by one.
    """

    def __init__(self, view: PatchView, basis: Basis, dtype: Any, *, chunks: bool = False) -> None:
        survey = self._survey = view.survey
        self._index = view.index
        self._path: _MapByMap | _Untabled | _Tabled | _Folded
        if basis.grid is None and chunks and survey.purify and len(survey.patches) == 1:
            # Sums along rings for a whole chunk pay where each window has several terms.
            self._path = _Untabled(view, dtype)
        elif basis.grid is None:
            self._path = _MapByMap(view, dtype)
        elif survey.polar and not survey.masked and basis.on_disc:
            self._path = _Folded(view, basis)
        else:
            self._path = _Tabled(view, basis)
        self._view = view
        self._dtype = dtype

    @cached_property
    def _removals(self) -> list[Removal]:
        return [self._view.removal(field).astype(self._dtype) for field in self._survey.fields]

    def _cleaned(self, maps: Floats) -> Floats:
        if not any(len(removal.basis) for removal in self._removals):
            return maps
        each = zip(self._survey.fields, self._removals, strict=True)
        cleaned = [removal.apply(maps[field.rows]) for field, removal in each]
        return np.concatenate(cleaned) if len(cleaned) > 1 else np.asarray(cleaned[0])

    def _room(self, components: int, like: Floats) -> Complexes:
        shape = (components, self._path.orders, len(self._survey.ells), like.shape[-1])
        return np.zeros(shape, np.result_type(like.dtype, 1j))

    def of_patch(self, maps: Floats) -> Complexes:
        """The coefficients of one channel's maps on the patch's pixels, with nothing removed."""
        alm = self._room(len(maps), maps)
        self._path.analyse(maps, alm)
        return alm

    def alms(self, maps: Floats) -> Complexes:
        """The coefficients of every channel, without the templates."""
        channels, parameters = maps.shape[:2]
        alm = self._room(channels * parameters, maps)
        for channel, out in zip(maps, np.split(alm, channels), strict=True):
            self._path.analyse(self._cleaned(channel[:, self._index]), out)
        return alm


def pair_power(pairing: Pairing, ells: Ints, alm: Complexes) -> Floats:
    """C̃ of each measured pair: (pairs, inputs, sets)."""
    each = zip(pairing.first, pairing.second, strict=True)
    return np.array([cross_power(alm[a], alm[b], ells) for a, b in each])


class Analyser:
    """Analyses maps patch by patch. They must have the precision of a `basis` that has tables, and
    else that of `dtype`.
    """

    def __init__(
        self,
        survey: Survey,
        basis: Basis | None = None,
        dtype: Any = np.float64,
        *,
        chunks: bool = False,
    ) -> None:
        self.survey, self._basis, self._chunks = survey, basis or Basis(), chunks
        self._dtype = dtype if self._basis.grid is None else self._basis.dtype

    @cached_property
    def _ready(self) -> list[PatchAnalyser]:
        ready: list[PatchAnalyser] = []
        pixels = 0
        while len(ready) < len(self.survey.patches) and pixels < _READY_PIXELS:
            view = self.survey.view(len(ready))
            ready.append(PatchAnalyser(view, self._basis, self._dtype, chunks=self._chunks))
            pixels += len(view.pixels)
        return ready

    def patches(self) -> Iterator[PatchAnalyser]:
        yield from self._ready
        for number in range(len(self._ready), len(self.survey.patches)):
            yield PatchAnalyser(
                self.survey.view(number), self._basis, self._dtype, chunks=self._chunks
            )

    @cached_property
    def orders_seen(self) -> Ints:
        """How many m reach each input, in any patch."""
        survey, grid = self.survey, self._basis.grid
        if grid is not None:
            return input_reach(survey.ells, grid.rings.theta) + 1
        rings = sphere.touched_rings(survey.nside, survey.pixels)
        return input_reach(survey.ells, sphere.all_rings(survey.nside).theta[rings]) + 1

    def pair_spectra(self, maps: Floats) -> Floats:
        """C̃ of each measured pair, in µK²: (sets, patches, pairs, inputs)."""
        pairing, ells = self.survey.pairing, self.survey.ells
        each = [pair_power(pairing, ells, patch.alms(maps)) for patch in self.patches()]
        return np.moveaxis(np.array(each), -1, 0)

    def pseudo_cl(self, maps: Floats) -> Floats:
        """C̃ of each spectrum, the mean over its pairs: (sets, patches, spectra × inputs)."""
        return self.survey.pairing.averaged(self.pair_spectra(maps))
