"""What the band powers of all the pairs measure, and their covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._estimators.results.band_powers import windows_on_dl
from gaborcl._moments.linalg import outer
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import autos
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats

# Added to a unit diagonal, since channels with no noise have a singular covariance.
_JITTER = 1e-12


@dataclass(frozen=True)
class PairCovariance:
    """The covariance of the pairs' band powers in µK⁴, which is zero between distant bins.

    `blocks` is (reach + 1, bins, pairs, pairs), and blocks[k, b] = cov(bin b, bin b + k), which is
    zero past the last bin.
    """

    blocks: Floats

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
        """Whether Cholesky's method, bin after bin, finds it positive definite."""
        lags, bins = self.blocks.shape[:2]
        inverses: list[Floats] = []
        # For each bin, its blocks of L left of the diagonal, by the earlier bin.
        rows: list[dict[int, Floats]] = []
        for b in range(bins):
            row: dict[int, Floats] = {}
            for a in range(max(0, b - lags + 1), b):
                explained = sum(row[c] @ rows[a][c].T for c in row)
                row[a] = (self.blocks[b - a, a].T - explained) @ inverses[a].T
            left = _jittered(self.blocks[0, b]) - sum(block @ block.T for block in row.values())
            try:
                inverses.append(Whitening.of(left).inverse)
            except np.linalg.LinAlgError:
                return False
            rows.append(row)
        return True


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


@dataclass(frozen=True)
class PairBands:
    """Every pair has the reported bins of the CMB's `bands`.

    `windows` (pairs, bins, spectra, lmax + 1) are ∂⟨D⟩/∂C_ℓ, where C_ℓ is the sky between the
    pair's two channels, with no beam. `noise` (components, bins) is each component's noise in µK²,
    as it sets the errors. `modes` (spectra, bins) divide Wick's formula. `mismatch` (sources, bins,
    fields, channels, channels) is the share of the power of the CMB, and then of each foreground,
    that two channels' beams both keep from a channel with the common beam.
    Results list the survey's `omitted_multipoles` too.
    """

    pairing: Pairing
    bands: Bands
    windows: Floats
    noise: Floats
    modes: Floats
    mismatch: Floats
    omitted_multipoles: int = 0

    @property
    def averaging(self) -> Floats:
        """Each spectrum's bins as the mean over its pairs: (spectra × bins, pairs, bins)."""
        shares, bins = self.pairing.shares, self.bands.reported_count
        each_bin = np.einsum("sp,bc->sbpc", shares, np.eye(bins))
        return each_bin.reshape(-1, shares.shape[1], bins)

    @cached_property
    def _gathering(self) -> Floats:
        """|∂D/∂C_ℓ| of TT, EE and BB by those same spectra, in the pairs whose beams are nearest to
        the common one: (fields, bins, fields, lmax + 1).
        """
        pairing, own_spectra = self.pairing, autos(self.pairing.stokes)
        by_component = np.einsum("bfaa->af", self.mismatch[0]).ravel()
        unlike = by_component[pairing.first] + by_component[pairing.second]
        nearest = [np.where(pairing.spectrum_of == s, unlike, np.inf).argmin() for s in own_spectra]
        return np.abs(self.windows[nearest][:, :, own_spectra])

    def gathered(self, cl: Floats) -> tuple[Floats, Floats]:
        """The powers (..., bins, fields) that Wick's formula needs for a sky (..., spectra, ℓ).

        A steep spectrum leaks into a bin from the lowest multipoles. So the first power is
        Σ |w_ℓ| C_ℓ, which multiplies any other source's. The second is √Σ (w_ℓ C_ℓ)²/(2ℓ + 1), for
        its own scatter, since those multipoles have few modes. Both are scaled so that a white sky
        gets its mean D_ℓ.
        """
        windows, own = self._gathering, cl[..., autos(self.pairing.stokes), :]
        squares = windows**2 / (2 * np.arange(cl.shape[-1]) + 1)
        white = self.bands.means(np.ones(cl.shape[-1]))
        linear = np.tensordot(own, windows, ((-2, -1), (2, 3))) / np.einsum("fbfl->fb", windows)
        square = np.tensordot(own**2, squares, ((-2, -1), (2, 3))) / np.einsum("fbfl->fb", squares)
        return (white * linear).mT, (white * np.sqrt(square)).mT

    def reported_windows(self, response: Floats) -> Floats:
        """`BandPowers.windows`, for sums of the `windows`: (bins, spectra, lmax + 1)."""
        return windows_on_dl(np.pad(response, ((0, 0), (0, 0), (0, self.omitted_multipoles))))

    def expected(self, cl: Floats) -> Floats:
        """The mean band powers (pairs, bins) of a sky that all channels share, (spectra, lmax + 1),
        or of one that they do not, (channels, channels, spectra, lmax + 1).
        """
        if cl.ndim == 2:
            return np.tensordot(self.windows, cl)
        first, second, _ = zip(*self.pairing.pairs, strict=True)
        return np.einsum("pbsl,psl->pb", self.windows, cl[first, second])

    def wick(self, total: Floats) -> Floats:
        """The covariance (..., bins, pairs, pairs) within each bin by Wick's formula, for the
        components' band powers `total` (..., bins, components, components), noise included.
        """
        of_one_mode = self.pairing.wick(np.ascontiguousarray(np.moveaxis(total, (-2, -1), (0, 1))))
        scales = self.modes[self.pairing.spectrum_of].T ** -0.5
        return np.multiply(np.moveaxis(of_one_mode, (0, 1), (-2, -1)), outer(scales), order="C")
