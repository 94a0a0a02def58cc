"""Bands as matrices on the modes of one m, and the traces that give means and covariances.

Modes are complex. A band's slope ∂⟨z z†⟩/∂D_b is a real matrix R_b, or for TB and EB i times one.
So on real and imaginary parts it is S_b = R_b ⊗ 1, or R_b ⊗ J with J a quarter turn.

A tile of a matrix between two m is (modes, parts, parts, modes). One that treats the real and
imaginary parts alike and apart is given for one part, and there J counts as 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import SPECTRA, pairs
from gaborcl._types import Floats


def parities(stokes: str) -> Floats:
    """−1 for TB and EB, which come last, and 1 for the other spectra."""
    return np.array([(-1.0) ** name.count("B") for name in SPECTRA[stokes]])


def real_parts(m: int) -> int:
    """How many real numbers a mode holds: those of m = 0 have no imaginary part."""
    return 2 if m else 1


def _turned(tile: Floats, axis: int, sign: int = 1) -> Floats:
    """J, or with `sign` −1 its transpose, on one of a tile's axes of parts."""
    if tile.shape[axis] == 1:
        return tile
    return np.stack([sign * tile.take(1, axis), -sign * tile.take(0, axis)], axis)


@dataclass(frozen=True)
class OrderBlock:
    """The modes of one m, z = Σ `rows`·a, for T, E and iB: (components, ℓ = m..lmax, modes)."""

    bands: Bands
    m: int
    rows: Floats

    @cached_property
    def _spectra(self) -> list[tuple[int, int, float]]:
        """Each spectrum's components, and the sign of the term that swaps them."""
        stokes = self.bands.stokes
        return [
            (a, b, 0 if a == b else parity)
            for (a, b), parity in zip(pairs(stokes), parities(stokes), strict=True)
        ]

    @cached_property
    def slopes(self) -> Floats:
        """R_b = Σ_ℓ (∂C_ℓ/∂D_b) (W_aᵀ W_b ± W_bᵀ W_a), of the `rows` W: (bands, modes, modes)."""
        bands, size = self.bands, self.rows.shape[-1]
        slopes = np.zeros((len(self._spectra), bands.per_spectrum, size, size))
        edges = np.maximum(bands.edges - self.m, 0)
        roots = np.sqrt(bands.shapes[:, self.m :, None])
        for band in np.flatnonzero(np.diff(edges)):
            inside = slice(edges[band], edges[band + 1])
            for (a, b, sign), root, out in zip(self._spectra, roots, slopes[:, band], strict=True):
                left = self.rows[a, inside] * root[inside]
                right = left if a == b else self.rows[b, inside] * root[inside]
                np.matmul(left.T, right, out=out)
                if sign:
                    out += sign * out.T
        return slopes.reshape(-1, size, size)

    @cached_property
    def _even(self) -> int:
        """The number of bands before those of TB and EB."""
        return int(np.count_nonzero(parities(self.bands.stokes) > 0)) * self.bands.per_spectrum

    def before(self, tile: Floats, out: Floats) -> None:
        """Write S_b A of a tile A to `out` (bands, ...)."""
        size = len(tile)
        even = self._even * size
        slopes = self.slopes.reshape(-1, size)
        out = out.reshape(len(out) * size, -1)
        np.matmul(slopes[:even], tile.reshape(size, -1), out=out[:even])
        np.matmul(slopes[even:], _turned(tile, 1).reshape(size, -1), out=out[even:])

    def after(self, tile: Floats, out: Floats) -> None:
        """Write A S_b of a tile A to `out` (bands, ...)."""
        size, even = tile.shape[-1], self._even
        out = out.reshape(len(out), -1, size)
        np.matmul(tile.reshape(-1, size), self.slopes[:even], out=out[:even])
        np.matmul(_turned(tile, 2, -1).reshape(-1, size), self.slopes[even:], out=out[even:])

    def sandwich(self, left: Floats, right: Floats) -> Floats:
        """A S_b Bᵀ of two tiles, `folded`: (1 or 2, bands, modes, modes)."""
        product = np.empty((self.bands.count, *left.shape))
        self.after(left, product)
        needs_turn = left.shape[1] > 1 and self._even < len(product)
        folds = np.array([right, _turned(right, 1)] if needs_turn else [right])
        found = product.reshape(-1, left[0].size) @ folds.reshape(len(folds), len(right), -1).mT
        return found.reshape(len(folds), len(product), len(left), len(right))

    def by_multipole(self, matrices: Floats) -> Floats:
        """½ tr(Zᵀ ∂⟨z zᵀ⟩/∂C_ℓ) of `folded` matrices Z: (matrices, spectra, lmax + 1)."""
        found = np.zeros((matrices.shape[1], *self.bands.shapes.shape))
        flat = self.rows.reshape(-1, self.rows.shape[-1])
        for matrix, out in zip(matrices.swapaxes(0, 1), found[..., self.m :], strict=True):
            if not matrix.any():
                continue
            # ½ W_a Z W_bᵀ at each ℓ, against 1 and against J: (folds, components, components, ℓ).
            products = (flat @ matrix).reshape(len(matrix), len(self.rows), 1, *self.rows.shape[1:])
            forms = np.vecdot(products, self.rows) / 2
            for (a, b, sign), spectrum in zip(self._spectra, out, strict=True):
                form = forms[-1] if sign < 0 else forms[0]
                spectrum[:] = form[a, b] + sign * form[b, a]
        return found


def folded(tiles: Floats) -> Floats:
    """The sums of square tiles' parts against 1 and against J: (1 or 2, tiles, modes, modes)."""
    folds = [tiles] if tiles.shape[2] == 1 else [tiles, _turned(tiles, 2, -1)]
    return np.einsum("stippj->stij", np.array(folds))


def traces(
    left: OrderBlock, first: Sequence[Floats], second: Sequence[Floats], right: OrderBlock
) -> Floats:
    """tr(Aᵀ S_bᵀ B S_b′) for each tile A of `first` and B of `second`, which join the modes of
    `left` to those of `right`: (first, second, bands, bands).
    """
    count, size = left.bands.count, first[0].size
    before, after = np.empty((len(first), count, size)), np.empty((len(second), count, size))
    for tile, out in zip(first, before, strict=True):
        left.before(tile, out)
    for tile, out in zip(second, after, strict=True):
        right.after(tile, out)
    found = before.reshape(-1, size) @ after.reshape(-1, size).T
    return found.reshape(len(first), count, len(second), count).transpose(0, 2, 1, 3)
