"""What the band powers of all the pairs measure, and their covariance."""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.results import windows_on_dl
from gaborcl._moments.linalg import outer, unit_diagonal
from gaborcl._survey.bands import Bands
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
        return np.asarray(np.einsum("bpp->pb", self.blocks[0]))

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

    def rescaled(self, old: "PairCovariance", new: "PairCovariance") -> "PairCovariance":
        """That of another sky, given `PairModel.weighting` of this sky and of the other.

        Each bin's pairs are multiplied by (V_new V_old⁻¹)^½. With autos that is (C_new C_old⁻¹)^½
        on each of a pair's two components, and it needs no autos.
        """
        # Whiten, rotate and colour: the product of the three would lose the smallest variances.
        whiten, colour = [], []
        for before, after in zip(old.blocks[0], new.blocks[0], strict=True):
            inverse = _triangular_inverse(_cholesky(before, before.diagonal()))
            lower = _cholesky(after, after.diagonal())
            left, _, right = np.linalg.svd(inverse @ lower)
            whiten.append(inverse)
            colour.append(lower @ (left @ right).T)
        blocks = np.zeros_like(self.blocks)
        for k, b in self._places():
            block = self.blocks[k, b]
            if k == 0:
                block = block + _JITTER * np.diag(block.diagonal())
            blocks[k, b] = colour[b] @ (whiten[b] @ block @ whiten[b + k].T) @ colour[b + k].T
        # Cholesky's method reads one triangle, and the other's rounding is what keeps it definite.
        blocks[0] = (blocks[0] + blocks[0].mT) / 2
        return PairCovariance(blocks)


def _cholesky(matrix: Floats, variances: Floats) -> Floats:
    scaled, scale = unit_diagonal(matrix + _JITTER * np.diag(variances))
    return np.asarray(scale[:, None] * np.linalg.cholesky(scaled))


def _triangular_inverse(lower: Floats) -> Floats:
    from scipy.linalg.lapack import dtrtri

    return np.asarray(dtrtri(lower, lower=True)[0])


class Whitening:
    """L⁻¹, where V = L Lᵀ by Cholesky's method, bin after bin. L has the same reach as V.

    It raises LinAlgError if V is not positive definite.
    """

    def __init__(self, covariance: PairCovariance) -> None:
        lags, bins = covariance.blocks.shape[:2]
        self._inverses: list[Floats] = []
        # For each bin, its blocks of L left of the diagonal, by the earlier bin.
        self._rows: list[dict[int, Floats]] = []
        for b in range(bins):
            row: dict[int, Floats] = {}
            for a in range(max(0, b - lags + 1), b):
                explained = sum(row[c] @ self._rows[a][c].T for c in row)
                row[a] = (covariance.blocks[b - a, a].T - explained) @ self._inverses[a].T
            own = covariance.blocks[0, b]
            left = own - sum(block @ block.T for block in row.values())
            self._inverses.append(_triangular_inverse(_cholesky(left, own.diagonal())))
            self._rows.append(row)

    def __call__(self, powers: Floats) -> Floats:
        """Band powers (..., pairs, bins) as uncorrelated numbers: (..., bins × pairs)."""
        pairs, bins = powers.shape[-2:]
        white = np.array(powers.reshape(-1, pairs, bins).mT, float, order="C")
        for b, row in enumerate(self._rows):
            for a, block in row.items():
                white[:, b] -= white[:, a] @ block.T
            white[:, b] = white[:, b] @ self._inverses[b].T
        return white.reshape(*powers.shape[:-2], bins * pairs)

    def before(self, matrix: Floats) -> Floats:
        """M L⁻¹ (rows, pairs, bins), for M (rows, bins × pairs) that acts on whitened numbers."""
        result = matrix.reshape(len(matrix), len(self._rows), -1).copy()
        for b in reversed(range(len(self._rows))):
            result[:, b] = result[:, b] @ self._inverses[b]
            for a, block in self._rows[b].items():
                result[:, a] -= result[:, b] @ block
        return np.ascontiguousarray(result.mT)


@dataclass(frozen=True)
class PairBands:
    """Every pair has the reported bins of the CMB's `bands`.

    `windows` (pairs, bins, spectra, lmax + 1) are ∂⟨D⟩/∂C_ℓ, where C_ℓ is the sky between the
    pair's two channels, with no beam. `noise` (components, bins) is each component's noise in µK²,
    as it sets the errors. `modes` (spectra, bins) divide Wick's formula. `mismatch` (components,
    bins) is the share of a component's sky power that its beam keeps from the other channels.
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
        return np.asarray(each_bin.reshape(-1, shares.shape[1], bins))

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
        return np.asarray(np.einsum("pbsl,psl->pb", self.windows, cl[first, second]))

    def wick(self, total: Floats) -> PairCovariance:
        """The covariance within each bin by Wick's formula, for the components' band powers
        `total` (components, components, bins), noise included.
        """
        scales = self.modes[self.pairing.spectrum_of].T ** -0.5
        blocks = [self.pairing.wick(total[..., b]) * outer(scale) for b, scale in enumerate(scales)]
        return PairCovariance(np.array([blocks]))
