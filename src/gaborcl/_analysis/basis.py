"""The tables of the quick transform: for each m, matrices on a set of rings.

Those are the rings about a disc's centre, or the map's own across a footprint or a large disc.
For each m the signal on a disc's rings has a covariance of low rank. Drawing from its factor is
exact in distribution, and needs a tenth of the sky's a_ℓm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from gaborcl._progress import progress
from gaborcl._sphere.band import BandGrid, BandTransform
from gaborcl._sphere.disc import DiscGrid, DiscTransform
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.legendre import legendre_by_m, orders_at_once
from gaborcl._survey.fields import as_matrix
from gaborcl._survey.rings import Functions, input_reach, synthesis, term_spins
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.windows import radius
from gaborcl._types import Floats, Ints

# Eigenvalues fall by a decade or more each beyond the Shannon number.
_SPARE_MODES = 14
_ROUNDING = 1e-15
MAX_BASIS_BYTES = 1.8e9
# Each chunk of maps reads a band's tables from end to end, so larger ones gain little.
MAX_BAND_BYTES = 6e8
MAX_SKY_BYTES = 3e8
# Beyond this, off the pole, transforms on the map's own rings are as quick.
_MAX_RADIUS = np.radians(65)


@dataclass(frozen=True)
class Matrices:
    """A matrix for each m, stored end to end."""

    values: Floats
    shapes: Ints

    @classmethod
    def of(cls, matrices: Sequence[Floats]) -> "Matrices":
        values = [matrix.ravel() for matrix in matrices] or [np.zeros(0)]
        return cls(np.concatenate(values), np.array([matrix.shape for matrix in matrices], int))

    @cached_property
    def each(self) -> list[Floats]:
        ends = np.cumsum([np.prod(shape) for shape in self.shapes], dtype=int)
        parts = np.split(self.values, ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=False)]


class _Gathered:
    """`Matrices` that grow in place, since they may be too large to copy."""

    def __init__(self, dtype: type) -> None:
        self._dtype, self._bytes = dtype, bytearray()
        self._shapes: list[tuple[int, ...]] = []

    def append(self, matrix: Floats) -> None:
        self._bytes += matrix.astype(self._dtype, copy=False).tobytes()
        self._shapes.append(matrix.shape)

    def matrices(self) -> Matrices:
        return Matrices(np.frombuffer(self._bytes, self._dtype), np.array(self._shapes, int))


@dataclass(frozen=True)
class Basis:
    """Without a `grid` it is empty, and maps are transformed on their own rings.

    `tables` holds, for each of `spins`, its functions at the inputs that see each m: (inputs,
    rings, parts). The sky of one patch is drawn from `factors` (rings × parts of each field, modes)
    if that is one map of a disc, or else from each field's `sky_tables` (parts, rings, ℓ), where
    the parts of spin 2 are F₊ + F₋ and F₊ − F₋.
    """

    grid: DiscGrid | BandGrid | None = None
    spins: tuple[int, ...] = ()
    tables: tuple[Matrices, ...] = ()
    factors: Matrices | None = None
    sky_tables: tuple[Matrices, ...] = ()

    @property
    def dtype(self) -> Any:
        """The precision of the maps that go with it."""
        return self.tables[0].values.dtype.type if self.tables else np.float32

    @property
    def on_disc(self) -> bool:
        return isinstance(self.grid, DiscGrid)


def ring_transform(
    grid: DiscGrid | BandGrid, view: PatchView, dtype: Any
) -> DiscTransform | BandTransform:
    """Between a patch's pixels and the grid's rings."""
    if isinstance(grid, BandGrid):
        return BandTransform(grid, view.pixels, dtype)
    return DiscTransform(grid, view.vectors(), view.axes, dtype)


def _modes(lmax: int, m: int, theta: Floats) -> int:
    """The rank of one component's covariance on the rings, with some to spare."""
    wavenumber = np.sqrt(np.maximum(lmax**2 - (m / np.sin(theta)) ** 2, 0))
    return int(wavenumber @ np.gradient(theta) / np.pi) + _SPARE_MODES


def disc_grid(geometry: Geometry, lmax: int, disc_radius: float, polar: bool) -> DiscGrid | None:
    """The rings for discs of up to this radius, if the quick transform serves them."""
    limit = np.pi / 2 if polar else _MAX_RADIUS
    return DiscGrid(geometry, lmax, disc_radius, polar) if disc_radius <= limit else None


def _factor(covariance: Floats, modes: int) -> Floats:
    """F with F Fᵀ = covariance. Its shape is fixed, so that every machine draws one sky."""
    from scipy.linalg.lapack import dpstrf

    size = len(covariance)
    # The tilt breaks ties between Q and U, which rounding would otherwise decide.
    tilt = 1 + np.arange(size) / (4 * size)
    scaled = covariance * np.outer(tilt, tilt)
    lower, pivots, rank, _ = dpstrf(scaled, tol=_ROUNDING * scaled.max(), lower=True)
    factor, rank = np.zeros((size, min(modes, size))), min(rank, modes)
    factor[pivots - 1, :rank] = np.tril(lower[:, :rank])
    return factor / tilt[:, None]


def signal_root(survey: Survey) -> Floats:
    """Lower-triangular R_ℓ with R Rᵀ = C_ℓ: (components, components, lmax + 1)."""
    cl = as_matrix(survey.stokes, survey.cl)
    root = np.zeros_like(cl)
    for a, b in zip(*np.tril_indices(len(cl)), strict=True):
        rest = cl[a, b] - (root[a] * root[b]).sum(axis=0)
        if a == b:
            root[a, a] = np.sqrt(np.maximum(rest, 0))
        else:
            np.divide(rest, root[b, b], out=root[a, b], where=root[b, b] > 0)
    return root


def _ring_covariance(survey: Survey, cl: Floats, matrices: Sequence[Floats]) -> Floats:
    """Of each field's maps on the rings, given its `synthesis` and cl (components², ℓ)."""
    ends = np.cumsum([0, *(matrix.shape[2] for matrix in matrices)])
    covariance = np.zeros((ends[-1],) * 2)
    owners = [(f.index, part) for f in survey.fields for part in range(f.parts)]
    for a, b in zip(*np.nonzero(np.tril(cl.any(axis=2))), strict=True):
        (f, p), (g, q) = owners[a], owners[b]
        if a == b:
            scaled = matrices[f][p] * np.sqrt(cl[a, a])[:, None]
            block = scaled.T @ scaled
        else:
            block = (matrices[f][p].T * cl[a, b]) @ matrices[g][q]
            covariance[ends[g] : ends[g + 1], ends[f] : ends[f + 1]] += block.T
        covariance[ends[f] : ends[f + 1], ends[g] : ends[g + 1]] += block
    return covariance


def _on_rings(survey: Survey, grid: DiscGrid, factor: Floats, reached: slice, m: int) -> Floats:
    """A factor on `grid.theta`, moved to the grid's rings."""
    count, moved = reached.stop - reached.start, []
    for field in survey.fields:
        of_field = factor[field.rows.start * count : field.rows.stop * count].reshape(count, -1)
        moved.append(grid.on_rings(of_field.T, reached, m, 0).T.reshape(-1, factor.shape[1]))
    return np.concatenate(moved)


@dataclass(frozen=True)
class BasisPlan:
    """The grid of a survey's basis, if it has one, and the bytes of each kind of table on it."""

    grid: DiscGrid | BandGrid | None = None
    tables: float = 0
    factors: float = 0
    sky_tables: float = 0


def _table_bytes(grid: DiscGrid | BandGrid, reach: Ints, functions: int) -> float:
    """Of so many functions at multipoles that see the orders up to `reach`."""
    rings = np.array([span.stop - span.start for span in grid.spans])
    multipoles = len(reach) - np.searchsorted(reach, np.arange(len(rings)))
    return float(4 * functions * rings @ multipoles)


def plan_disc(grid: DiscGrid, inputs: int, parameters: int, *, one_field: bool) -> BasisPlan:
    """With upper estimates of the bytes. Factors hold one sky through one beam on one patch, so
    they serve only where that is the `one_field` to draw.
    """
    cells = 4 * 0.75 * float((grid.reach + 1).sum())
    tables = cells * inputs * (1 if parameters == 1 else 5)
    factors = cells * parameters**2 * _modes(grid.lmax, 0, grid.theta)
    if tables > MAX_BASIS_BYTES:
        return BasisPlan()
    return BasisPlan(grid, tables, factors * (one_field and tables + factors < MAX_BASIS_BYTES))


def plan_basis(survey: Survey) -> BasisPlan:
    """What a survey's basis holds: nothing where it would be too large or no quicker."""
    widest = max(radius(patch.window) for patch in survey.patches)
    one_patch, parameters = len(survey.patches) == 1, len(survey.stokes)
    disc = disc_grid(survey.geometry, survey.lmax, widest, survey.polar)
    grid: DiscGrid | BandGrid
    if disc is not None:
        one_field = one_patch and len(survey.channels) == 1 and not (survey.joint or survey.filters)
        plan = plan_disc(disc, len(survey.ells), parameters, one_field=one_field)
        if plan.grid is None or plan.factors:
            return plan
        grid, tables = disc, plan.tables
    elif one_patch:
        numbers = survey.geometry.touched_rings(survey.drawn_pixels)
        grid = BandGrid(survey.geometry, survey.lmax, numbers)
        functions = sum(2 if spin else 1 for spin in term_spins(survey.stokes, survey.purify))
        tables = _table_bytes(grid, input_reach(survey.ells, grid.theta), functions)
        if tables > MAX_BAND_BYTES:
            return BasisPlan()
    else:
        return BasisPlan()
    sky = _table_bytes(grid, np.arange(survey.lmax + 1), parameters)
    # A filter may read pixels that lie outside a disc's rings.
    holds_sky = one_patch and (disc is None or len(survey.drawn_pixels) == len(survey.pixels))
    is_tabled = holds_sky and sky < MAX_SKY_BYTES and not survey.sky_plan
    return BasisPlan(grid, tables, 0, sky if is_tabled else 0)


def plan_synthesis(survey: Survey) -> BasisPlan:
    """Nothing but the `sky_tables` of a survey with one patch, unless they are too large."""
    grid: DiscGrid | BandGrid | None = None
    if len(survey.drawn_pixels) == len(survey.pixels):
        disc_radius = radius(survey.patches[0].window)
        grid = disc_grid(survey.geometry, survey.lmax, disc_radius, survey.polar)
    grid = grid or BandGrid(
        survey.geometry, survey.lmax, survey.geometry.touched_rings(survey.drawn_pixels)
    )
    sky = _table_bytes(grid, np.arange(survey.lmax + 1), len(survey.stokes))
    return BasisPlan(grid, sky_tables=sky) if sky < MAX_BAND_BYTES else BasisPlan()


def _sky_table(
    grid: DiscGrid | BandGrid, halves: Sequence[Floats], reached: slice, m: int
) -> Floats:
    """One field's `Basis.sky_tables` for one m."""
    parts = [halves[0] + halves[1], halves[0] - halves[1]] if len(halves) == 2 else halves
    return np.array([grid.on_rings(part, reached, m, 0).T for part in parts])


def _sky_factor(
    survey: Survey, grid: DiscGrid, functions: Functions, reached: slice, m: int
) -> Floats:
    """`Basis.factors` for one m."""
    cl = as_matrix(survey.stokes, survey.cl[:, m:] * survey.mean_beam_product[:, m:])
    matrices = [synthesis(field, functions) for field in survey.fields]
    # An order m > 0 splits its variance between its real and imaginary parts.
    covariance = _ring_covariance(survey, cl / (2 if m else 1), matrices)
    modes = len(survey.stokes) * _modes(survey.lmax, m, grid.theta)
    return _on_rings(survey, grid, _factor(covariance, modes), reached, m)


def make_basis(survey: Survey, dtype: type = np.float32, plan: BasisPlan | None = None) -> Basis:
    """The basis of a survey, by default as `plan_basis` lays it out."""
    plan = plan or plan_basis(survey)
    if (grid := plan.grid) is None:
        return Basis()
    spins = term_spins(survey.stokes, survey.purify and bool(plan.tables))
    reach = input_reach(survey.ells, grid.rings.theta)
    tables = [_Gathered(dtype) for _ in spins if plan.tables]
    sky_tables = [_Gathered(dtype) for _ in survey.fields if plan.sky_tables]
    factors = _Gathered(dtype)
    only_inputs = isinstance(grid, BandGrid) and not plan.sky_tables
    by_m = legendre_by_m(grid.theta, int(survey.ells[-1]) if only_inputs else survey.lmax, spins)
    for m, reached, functions in progress(islice(by_m, len(grid.spans)), len(grid.spans), "m"):
        if plan.tables and len(seen := survey.ells[reach >= m]):
            for spin, table in zip(spins, tables, strict=True):
                rows = [grid.on_rings(x[seen - m], reached, m, spin) for x in functions[spin]]
                table.append(np.stack(rows, axis=-1, dtype=dtype))
        for field, table in zip(survey.fields, sky_tables, strict=False):
            table.append(_sky_table(grid, functions[field.spin], reached, m))
        if plan.factors:
            assert isinstance(grid, DiscGrid)
            factors.append(_sky_factor(survey, grid, functions, reached, m))
    return Basis(
        grid,
        tuple(spins),
        tuple(table.matrices() for table in tables),
        factors.matrices() if plan.factors else None,
        tuple(table.matrices() for table in sky_tables),
    )


def pass_bytes(sizes: Sizes) -> float:
    """The Legendre functions that a pass over m holds at once."""
    held = orders_at_once(sizes.lmax, sizes.own_rings) * sizes.lmax * sizes.own_rings
    return sizes.by_stokes(16, 80) * held
