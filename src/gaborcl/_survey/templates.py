"""Maps of unknown amplitude, which are fitted to a patch and removed from it."""

from dataclasses import dataclass

import numpy as np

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
    """t → t − Σ_k T_k (D_k·t), for a `basis` T and its `duals` D: (templates, parts, pixels)."""

    basis: Floats
    duals: Floats

    @classmethod
    def of(cls, templates: Floats, weight: Floats) -> "Removal":
        """The least-squares fit under `weight`, of the templates that are not zero or repeated."""
        if not len(templates):
            return cls(templates, templates)
        weighted = (templates * np.sqrt(weight)).reshape(len(templates), -1)
        size = np.linalg.norm(weighted, axis=1)
        scale = np.divide(1, size, out=0 * size, where=size > 0)
        _, values, vectors = np.linalg.svd(np.linalg.qr(weighted.T * scale, mode="r"))
        kept = np.flatnonzero(values > _DISTINCT)
        basis = np.tensordot(vectors[kept] * scale / values[kept, None], templates, 1)
        return cls(basis, basis * weight)

    def apply(self, maps: Floats, *, transposed: bool = False) -> Floats:
        """Maps (parts, pixels, ...) without the templates."""
        if not len(self.basis):
            return maps
        fit, shapes = (self.basis, self.duals) if transposed else (self.duals, self.basis)
        amplitudes = np.tensordot(fit.astype(maps.dtype, copy=False), maps, 2)
        fitted: Floats = np.tensordot(shapes.astype(maps.dtype, copy=False), amplitudes, (0, 0))
        return np.subtract(maps, fitted, out=fitted)
