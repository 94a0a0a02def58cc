"""The covariance of the pairs' band powers, and their whitening."""

from dataclasses import dataclass

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._moments.linalg import outer
from gaborcl._survey.sizes import Sizes
from gaborcl._types import Floats

# Added to a unit diagonal, since channels with no noise have a singular covariance.
_JITTER = 1e-12
# A bin is usually correlated with so many of the next.
USUAL_REACH = 2
# The factors on neighbouring bins' covariance that are tried. With 0 it is a sum of squares.
_DAMPINGS = (*0.95 ** np.arange(60), 0.0)


@dataclass(frozen=True)
class PairCovariance:
    """The covariance of the pairs' band powers in µK⁴, which is zero between distant bins.

    `blocks` is (reach + 1, bins, pairs, pairs), and blocks[k, b] = cov(bin b, bin b + k), which is
    zero past the last bin.
    """

    blocks: Floats

    @classmethod
    def of_dense(cls, matrix: Floats, bins: int) -> "PairCovariance":
        """The inverse of `dense`, with every distance between bins."""
        by_bin = matrix.reshape(-1, bins, len(matrix) // bins, bins)
        blocks = np.zeros((bins, bins, len(by_bin), len(by_bin)))
        for k, row in enumerate(blocks):
            row[: bins - k] = np.moveaxis(by_bin.diagonal(k, 1, 3), -1, 0)
        return cls(blocks)

    @property
    def variances(self) -> Floats:
        """(pairs, bins)."""
        return np.einsum("bpp->pb", self.blocks[0])

    def _places(self) -> list[tuple[int, int]]:
        """The k and b of every block that joins two bins."""
        lags, bins = self.blocks.shape[:2]
        return [(k, b) for k in range(lags) for b in range(bins - k)]

    def dense(self) -> Floats:
        """The whole matrix. Each axis runs over the pairs, then the bins."""
        pairs, bins = self.variances.shape
        matrix = np.zeros((pairs, bins, pairs, bins))
        for k, b in self._places():
            matrix[:, b + k, :, b] = self.blocks[k, b].T
            matrix[:, b, :, b + k] = self.blocks[k, b]
        return matrix.reshape(pairs * bins, pairs * bins)

    def sandwich(self, matrix: Floats) -> Floats:
        """A V Aᵀ, for A (rows, pairs, bins)."""
        by_bin = np.ascontiguousarray(matrix.transpose(2, 0, 1))
        total = np.zeros((len(matrix), len(matrix)))
        for k, b in self._places():
            term = by_bin[b] @ self.blocks[k, b] @ by_bin[b + k].T
            total += term + term.T if k else (term + term.T) / 2
        return total

    def times(self, factors: Floats) -> "PairCovariance":
        """That of the band powers times `factors` (pairs, bins)."""
        blocks, by_bin = self.blocks.copy(), factors.T
        for k, row in enumerate(blocks):
            row[: len(by_bin) - k] *= outer(by_bin[: len(by_bin) - k], by_bin[k:])
        return PairCovariance(blocks)

    def rescaled(self, old: Floats, new: Floats, overlap: Floats) -> "PairCovariance":
        """That of another sky. `old` and `new` are Wick's covariances (bins, pairs, pairs) of the
        two skies, and `overlap` is that between the new and the old if they share their sources.

        Each bin's pairs are whitened for the old sky, turned so that each source keeps its place
        as far as it can, and coloured for the new one.
        """
        whiten, lower = Whitening.of(old).inverse, _cholesky(new)
        left, _, right = np.linalg.svd(np.linalg.solve(lower, overlap @ whiten.mT))
        colour = lower @ left @ right
        blocks = np.zeros_like(self.blocks)
        for k, b in self._places():
            block = _jittered(self.blocks[k, b]) if k == 0 else self.blocks[k, b]
            # In this order, since the product of the three would lose the smallest variances.
            blocks[k, b] = colour[b] @ (whiten[b] @ block @ whiten[b + k].T) @ colour[b + k].T
        # Cholesky's method reads one triangle, and the other's rounding is what keeps it definite.
        blocks[0] = (blocks[0] + blocks[0].mT) / 2
        return PairCovariance(blocks)

    @property
    def is_definite(self) -> bool:
        from scipy.linalg import cholesky_banded

        lags, bins, pairs, _ = self.blocks.shape
        # LAPACK takes each row from its diagonal on.
        rows = self.blocks.transpose(1, 2, 0, 3).reshape(bins, pairs, lags * pairs)
        band = np.zeros_like(rows)
        for pair in range(pairs):
            band[:, pair, : lags * pairs - pair] = rows[:, pair, pair:]
        band[..., 0] *= 1 + _JITTER
        try:
            cholesky_banded(band.reshape(bins * pairs, -1).T, overwrite_ab=True, lower=True)
        except np.linalg.LinAlgError:
            return False
        return True

    def made_definite(self) -> "PairCovariance":
        """Cutting off the distant bins can leave a matrix that is not positive definite. The nearer
        ones are then damped until it is.
        """
        lags = np.arange(len(self.blocks))[:, None, None, None]
        for damping in _DAMPINGS:
            damped = PairCovariance(self.blocks * damping**lags)
            if damped.is_definite:
                break
        else:
            raise InputError(
                "The simulated band powers of the pairs of channels have no usable covariance. "
                "Check that every channel has signal or noise in every bin."
            )
        if damping < 1:
            log.warning(
                "To keep the covariance of the pairs of channels positive definite, that between "
                "neighbouring bins is multiplied by %.2g. The CMB's errors are not changed.",
                damping,
            )
        return damped


def blocks_bytes(sizes: Sizes) -> float:
    return 8 * (USUAL_REACH + 1) * sizes.pairs * sizes.pair_bands


def _jittered(matrices: Floats) -> Floats:
    jittered = matrices.copy()
    np.einsum("...ii->...i", jittered)[:] *= 1 + _JITTER
    return jittered


def _cholesky(matrices: Floats) -> Floats:
    return np.linalg.cholesky(_jittered(matrices))


@dataclass(frozen=True)
class Whitening:
    """The `inverse` L⁻¹ (sets, bins, pairs, pairs) of each bin's covariance V = L Lᵀ."""

    inverse: Floats

    @classmethod
    def of(cls, covariances: Floats) -> "Whitening":
        from scipy.linalg.lapack import dtrtri

        factors = _cholesky(covariances)
        for lower in factors.reshape(-1, *factors.shape[-2:]):
            lower[:] = dtrtri(lower.T, lower=False)[0].T
        return cls(factors)

    def __call__(self, powers: Floats) -> Floats:
        """Band powers (sets, rows, pairs, bins) as uncorrelated numbers: (sets, rows, bins ×
        pairs). An axis of one set serves for all.
        """
        return self.by_bin(np.ascontiguousarray(np.moveaxis(powers, -1, -3)))

    def by_bin(self, powers: Floats) -> Floats:
        """The same of band powers (sets, bins, rows, pairs)."""
        white = (powers @ self.inverse.mT).swapaxes(-2, -3)
        *rows, bins, pairs = white.shape
        return white.reshape(*rows, bins * pairs)

    def before(self, matrix: Floats) -> Floats:
        """M L⁻¹ (sets, rows, pairs, bins), for M (sets, rows, bins × pairs) that acts on whitened
        numbers.
        """
        by_bin = matrix.reshape(*matrix.shape[:-1], *self.inverse.shape[-3:-1]).swapaxes(-2, -3)
        return np.ascontiguousarray(np.moveaxis(by_bin @ self.inverse, -3, -1))
