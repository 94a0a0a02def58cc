"""An observation matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from gaborcl._sphere.geometry import moved
from gaborcl._survey.fields import fields
from gaborcl._survey.filters.interface import Filter
from gaborcl._types import Floats, Ints

# With this degree, the square of the polynomial is within 0.003 of x, from 0 to 1.
NOISE_PASSES = 8
_ROOT = Chebyshev.interpolate(np.sqrt, NOISE_PASSES, domain=[0, 1]).coef.tolist()


@dataclass(frozen=True)
class FilterMatrix(Filter):
    """The rows of R that are not empty, in compressed sparse form: row k has the `values` in the
    `columns` from `starts[k]` on, and is row `rows[k]` of R. Rows and columns run over the Stokes
    parameters, then the pixels. Messages call it `name`.
    """

    stokes: str
    rows: Ints
    starts: Ints
    columns: Ints
    values: Floats
    name: str

    @cached_property
    def sparse(self) -> Any:
        """(rows, Stokes parameters × pixels). It shares the arrays, which may be large."""
        from scipy.sparse import csr_array

        shape = (len(self.rows), len(self.stokes) * len(self.pixels))
        return csr_array((self.values, self.columns, self.starts), shape=shape, copy=False)

    def coverage(self, pixels: Ints) -> Floats:
        """For each field, 1 where the map-maker solved for it, and else 0: (fields, pixels)."""
        solved = np.zeros((len(self.stokes), len(self.pixels)))
        solved.flat[self.rows] = 1
        by_field = np.array([solved[field.rows].min(axis=0) for field in fields(self.stokes)])
        return moved(by_field, self.pixels, pixels)

    def apply(self, maps: Floats) -> Floats:
        by_row = maps.reshape(-1, maps.shape[2])
        filtered = np.zeros_like(by_row)
        filtered[self.rows] = self.sparse @ by_row
        return filtered.reshape(maps.shape)

    def transposed(self, maps: Floats) -> Floats:
        return (self.sparse.T @ maps.reshape(-1, maps.shape[2])[self.rows]).reshape(maps.shape)

    def noise(self, draw: Callable[[], Floats]) -> tuple[Floats, Floats]:
        """√R n. Where N⁻¹R is symmetric, that has the covariance √R N √Rᵀ = R N."""
        unfiltered = draw()
        solved = np.zeros_like(unfiltered)
        solved.reshape(-1, solved.shape[2])[self.rows] = 1
        # Chebyshev's recurrence, in 2R − 1.
        before = unfiltered * solved
        term = 2 * self.apply(before) - before
        total = _ROOT[0] * before + _ROOT[1] * term
        for coefficient in _ROOT[2:]:
            before, term = term, 4 * self.apply(term) - 2 * term - before
            total += coefficient * term
        return total, unfiltered
