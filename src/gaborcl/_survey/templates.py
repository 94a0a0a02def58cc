"""Maps of unknown amplitude, which are fitted to a patch and removed from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gaborcl._parallel import for_each, in_parallel
from gaborcl._sphere.geometry import blocks
from gaborcl._types import Floats

# Templates that differ by less than this, relative to their size, count as one.
_DISTINCT = 1e-9


def dipoles(local: Floats) -> Floats:
    """The monopole and the three dipoles at unit vectors (3, pixels) in a patch's frame."""
    x, y, z = local
    # z itself is nearly the monopole on a small patch.
    return np.array([np.ones_like(z), x, y, 1 - z])


@dataclass(frozen=True)
class Removal:
    """t → t − Σ_k T_k (D_k·t), for a `basis` T (templates, parts, pixels) that is orthonormal under
    the `weight` w of each pixel, and its duals D = w T.
    """

    basis: Floats
    weight: Floats

    @classmethod
    def of(cls, templates: Floats, weight: Floats, dtype: Any = float) -> "Removal":
        """The least-squares fit under `weight`, of the templates that are not zero or repeated."""
        if not len(templates):
            return cls(templates, weight)
        weight = np.broadcast_to(weight, (*np.shape(weight)[:-1], templates.shape[2]))

        def triangle_of(block: slice) -> Floats:
            weighted = templates[..., block] * np.sqrt(weight[..., block])
            return np.asarray(np.linalg.qr(weighted.reshape(len(templates), -1).T, mode="r"))

        def fill(block: slice) -> None:
            basis[..., block] = np.tensordot(mixing, templates[..., block], 1)

        triangles = list(in_parallel(triangle_of, blocks(templates.shape[2])))
        triangle = np.linalg.qr(np.concatenate(triangles), mode="r")
        size = np.linalg.norm(triangle, axis=0)
        scale = np.divide(1, size, out=0 * size, where=size > 0)
        _, values, vectors = np.linalg.svd(triangle * scale)
        kept = np.flatnonzero(values > _DISTINCT)
        mixing = vectors[kept] * scale / values[kept, None]
        basis = np.empty((len(kept), *templates.shape[1:]), dtype)
        for_each(fill, blocks(templates.shape[2]))
        return cls(basis, weight.astype(dtype, copy=False))

    @property
    def duals(self) -> Floats:
        return self.basis * self.weight

    def apply(self, maps: Floats, *, transposed: bool = False) -> Floats:
        """Maps (parts, pixels, ...) without the templates."""
        if not len(self.basis):
            return maps
        basis = self.basis.astype(maps.dtype, copy=False)
        weight = self.weight.astype(maps.dtype, copy=False)[(..., *[None] * (maps.ndim - 2))]
        amplitudes = np.tensordot(basis, maps if transposed else maps * weight, 2)
        fitted: Floats = np.tensordot(basis, amplitudes, (0, 0))
        if transposed:
            fitted *= weight
        return np.subtract(maps, fitted, out=fitted)
