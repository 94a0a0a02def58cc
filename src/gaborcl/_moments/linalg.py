"""Symmetric matrices: packed storage, and functions of them that survive bad scaling."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gaborcl._types import Floats, Ints


class Packing:
    """The upper triangle, row by row, so that rows and columns from any index on are a tail."""

    def __init__(self, size: int) -> None:
        self.row, self.column = np.triu_indices(size)
        self.length = len(self.row)
        self.index: Ints = np.empty((size, size), np.int64)
        self.index[self.row, self.column] = np.arange(self.length)
        self.index[self.column, self.row] = np.arange(self.length)
        # Σ_ij A_ij B_ij is Σ twice·A·B over packed matrices.
        self.twice = np.where(self.row == self.column, 1.0, 2.0)
        self._flat = self.row * size + self.column

    def pack(self, matrix: Floats) -> Floats:
        return np.take(matrix.reshape(*matrix.shape[:-2], -1), self._flat, axis=-1)

    def unpack(self, packed: Floats) -> Floats:
        return np.take(packed, self.index, axis=-1)

    def outer(self, a: Floats) -> Floats:
        """a aᵀ, packed."""
        return np.take(a, self.row, axis=-1) * np.take(a, self.column, axis=-1)


# Passes over m ask for each smaller size in turn, so old ones are let go.
@lru_cache(maxsize=8)
def packing(size: int) -> Packing:
    return Packing(size)


def unit_diagonal(matrix: Floats) -> tuple[Floats, Floats]:
    """Matrices (..., n, n) scaled to a unit diagonal, and the square roots of their diagonals."""
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    return matrix / (scale[..., :, None] * scale[..., None, :]), scale


def solve(matrix: Floats, right: Floats) -> Floats:
    """matrix⁻¹ right for stacks (..., n, n) and (..., n, k), factorised at a unit diagonal."""
    scaled, scale = unit_diagonal(matrix)
    return np.linalg.solve(scaled, right / scale[..., None]) / scale[..., None]


def inverse(matrix: Floats) -> Floats:
    return solve(matrix, np.eye(matrix.shape[-1]))


def map_eigenvalues(matrix: Floats, function: Callable[[Floats], Floats]) -> Floats:
    """The symmetric matrix with the same eigenvectors and `function` of the eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def root(matrix: Floats, *, invert: bool = False) -> Floats:
    """R with R Rᵀ = matrix, or R⁻¹. R is the symmetric root at a unit diagonal, scaled back."""
    scaled, scale = unit_diagonal(matrix)
    power = -0.5 if invert else 0.5
    middle = map_eigenvalues(scaled, lambda values: np.maximum(values, 1e-12) ** power)
    return middle / scale[..., None, :] if invert else scale[..., None] * middle


def ratio(a: Floats, b: Floats) -> Floats:
    """a/b, and 1 where b is not positive."""
    return np.divide(a, b, out=np.ones(np.broadcast(a, b).shape), where=b > 0)


def outer(a: Floats, b: Floats | None = None) -> Floats:
    """a bᵀ over the last axis of each; a aᵀ by default."""
    return a[..., :, None] * (a if b is None else b)[..., None, :]


def is_singular(matrix: Floats) -> bool:
    """Whether rounding would swamp the inverse of a Fisher matrix."""
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return True
    return bool(np.linalg.eigvalsh(unit_diagonal(matrix)[0])[0] < 1e-10)
