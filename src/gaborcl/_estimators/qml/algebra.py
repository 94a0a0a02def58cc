"""Bands as matrices on the modes of one m, and the traces that give means and covariances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import SPECTRA, pairs
from gaborcl._types import Floats


def parities(stokes: str) -> Floats:
    """−1 for TB and EB, and 1 for the other spectra."""
    return np.array([(-1.0) ** name.count("B") for name in SPECTRA[stokes]])


@dataclass(frozen=True)
class Block:
    """The modes of one m, z = Σ `rows`·a over the sky's real coefficients a.

    `rows` is (components, ℓ = m..lmax, copies, modes). With one copy the components are T, E and iB,
    the block stands for the real part alone, and TB and EB have antisymmetric matrices.
    """

    bands: Bands
    m: int
    rows: Floats

    def doubled(self) -> "Block":
        """The real parts, then the imaginary ones, on the real and imaginary parts of T, E and B."""
        turns = [np.eye(2)] * len(self.rows)
        if len(turns) > 1:
            turns[-1] = np.array([[0.0, 1.0], [-1.0, 0.0]])
        rows = np.einsum("cpq,clk->clpqk", turns, self.rows[:, :, 0])
        return Block(self.bands, self.m, rows.reshape(*rows.shape[:3], -1))

    @cached_property
    def _spectra(self) -> list[tuple[int, int, float]]:
        """Each spectrum's components, and the sign of the term that swaps them."""
        signs = parities(self.bands.stokes) ** self.rows.shape[2]
        return [
            (a, b, s * (a != b)) for (a, b), s in zip(pairs(self.bands.stokes), signs, strict=True)
        ]

    def slopes(self) -> Floats:
        """S_b = ∂⟨z zᵀ⟩/∂D_b: (bands, modes, modes)."""
        bands, size = self.bands, self.rows.shape[-1]
        slopes = np.zeros((len(self._spectra), bands.per_spectrum, size, size))
        limits = np.maximum(bands.edges - self.m, 0)
        for band in np.flatnonzero(np.diff(limits)):
            inside = slice(*limits[band : band + 2])
            rows, shapes = self.rows[:, inside], bands.shapes[:, self.m :][:, inside, None, None]
            for (a, b, sign), shape, out in zip(
                self._spectra, shapes, slopes[:, band], strict=True
            ):
                left = (rows[a] * np.sqrt(shape)).reshape(-1, size)
                right = left if a == b else (rows[b] * np.sqrt(shape)).reshape(-1, size)
                np.matmul(left.T, right, out=out)
                if sign:
                    out += sign * out.T
        return slopes.reshape(-1, size, size)

    def by_multipole(self, matrices: Floats) -> Floats:
        """½ tr(Zᵀ ∂⟨z zᵀ⟩/∂C_ℓ) of each matrix Z: (matrices, spectra, lmax + 1)."""
        found = np.zeros((len(matrices), *self.bands.shapes.shape))
        rows = self.rows.reshape(*self.rows.shape[:2], -1)
        for matrix, out in zip(matrices, found[..., self.m :], strict=True):
            if matrix.any():
                turned = (self.rows.reshape(-1, len(matrix)) @ matrix).reshape(rows.shape)
                forms = np.vecdot(turned[:, None], rows) / 2
                out[:] = [forms[a, b] + sign * forms[b, a] for a, b, sign in self._spectra]
        return found


def traces(
    left: Floats, first: Sequence[Floats], second: Sequence[Floats], right: Floats
) -> Floats:
    """tr(Aᵀ S_bᵀ B S_b′) for each A of `first` and B of `second`, which join the modes of the slopes
    `left` to those of `right`: (first, second, bands, bands).
    """
    count = len(left)
    before, after = (np.empty((len(x), count, *x[0].shape)) for x in (first, second))
    for matrix, out in zip(first, before, strict=True):
        np.matmul(left.reshape(-1, len(matrix)), matrix, out=out.reshape(-1, matrix.shape[1]))
    for matrix, out in zip(second, after, strict=True):
        np.matmul(matrix, right, out=out)
    found = before.reshape(-1, first[0].size) @ after.reshape(-1, first[0].size).T
    return found.reshape(len(first), count, len(second), count).transpose(0, 2, 1, 3)
