"""The tables of the quick transform: for each m, matrices on the rings about a disc's centre.

For each m the signal on the rings has a covariance of low rank. Drawing from its factor is exact
in distribution, and needs a tenth of the sky's a_ℓm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._progress import progress
from gaborcl._sphere.disc import DiscGrid
from gaborcl._sphere.legendre import legendre_by_m
from gaborcl._survey.fields import as_matrix
from gaborcl._survey.rings import input_reach, synthesis, term_spins
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import radius
from gaborcl._types import Floats, Ints

# Eigenvalues fall by a decade or more each beyond the Shannon number.
_SPARE_MODES = 14
_ROUNDING = 1e-15
MAX_BASIS_BYTES = 1.8e9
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


@dataclass(frozen=True)
class Basis:
    """Without a `grid` it is empty, and maps are transformed on their own rings.

    `tables` holds, for each of `spins`, its functions at the inputs that see each m: (inputs,
    rings, parts). `factors` holds the signal's factor (rings × parts of each field, modes), if one
    map of one patch is to be drawn.
    """

    grid: DiscGrid | None = None
    spins: tuple[int, ...] = ()
    tables: tuple[Matrices, ...] = ()
    factors: Matrices | None = None


def _modes(lmax: int, m: int, theta: Floats) -> int:
    """The rank of one component's covariance on the rings, with some to spare."""
    wavenumber = np.sqrt(np.maximum(lmax**2 - (m / np.sin(theta)) ** 2, 0))
    return int(wavenumber @ np.gradient(theta) / np.pi) + _SPARE_MODES


def basis_bytes(grid: DiscGrid, inputs: int, parameters: int) -> tuple[float, float]:
    """Upper estimates for the tables and for the factors, given a number of Stokes parameters."""
    cells = 4.0 * (grid.reach + 1).sum()
    tables = cells * inputs * 0.75 * (1 if parameters == 1 else 5)
    return tables, cells * parameters**2 * 0.75 * _modes(grid.lmax, 0, grid.theta)


def disc_grid(nside: int, lmax: int, disc_radius: float, polar: bool) -> DiscGrid | None:
    """The rings for discs of up to this radius, if the quick transform serves them."""
    limit = np.pi / 2 if polar else _MAX_RADIUS
    return DiscGrid(nside, lmax, disc_radius, polar) if disc_radius <= limit else None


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
        own = factor[field.rows.start * count : field.rows.stop * count].reshape(count, -1)
        moved.append(grid.on_rings(own.T, reached, m, 0).T.reshape(-1, factor.shape[1]))
    return np.concatenate(moved)


def make_basis(survey: Survey, dtype: type = np.float32) -> Basis:
    """The basis of a survey; empty where it would be too large or no quicker."""
    widest = max(radius(patch.window) for patch in survey.patches)
    grid = disc_grid(survey.nside, survey.lmax, widest, survey.polar)
    if grid is None:
        return Basis()
    table_bytes, factor_bytes = basis_bytes(grid, len(survey.ells), len(survey.stokes))
    if table_bytes > MAX_BASIS_BYTES:
        return Basis()
    alone = len(survey.patches) == len(survey.channels) == 1
    factored = alone and table_bytes + factor_bytes < MAX_BASIS_BYTES
    spins, reach = (
        term_spins(survey.stokes, survey.purify),
        input_reach(survey.ells, grid.rings.theta),
    )
    cl = as_matrix(survey.stokes, survey.cl * survey.transfer)
    tables: list[list[Floats]] = [[] for _ in spins]
    factors: list[Floats] = []
    orders = len(grid.first_ring)
    by_m = legendre_by_m(grid.theta, survey.lmax, spins)
    for _, (m, reached, functions) in progress(zip(range(orders), by_m, strict=False), orders, "m"):
        if len(seen := survey.ells[reach >= m]):
            for number, spin in enumerate(spins):
                rows = [grid.on_rings(x[seen - m], reached, m, spin) for x in functions[spin]]
                tables[number].append(np.stack(rows, axis=-1, dtype=dtype))
        if factored:
            # An order m > 0 splits its variance between its real and imaginary parts.
            own = [synthesis(field, functions) for field in survey.fields]
            covariance = _ring_covariance(survey, cl[..., m:] / (2 if m else 1), own)
            modes = len(survey.stokes) * _modes(survey.lmax, m, grid.theta)
            factor = _on_rings(survey, grid, _factor(covariance, modes), reached, m)
            factors.append(factor.astype(dtype))
    # Each list goes as soon as it has been copied.
    stored = tuple(Matrices.of(tables.pop(0)) for _ in spins)
    return Basis(grid, tuple(spins), stored, Matrices.of(factors) if factored else None)
