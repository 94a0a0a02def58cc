"""A channel's splits: maps t_k of one sky, whose noise is independent.

With weights w_k ∝ 1/v_k for their variances v_k, the channel's own spectrum is the weighted mean of
the crossed ones, Σ Q_jk C(t_j, t_k). Its map is m = Σ u_k t_k, where u sums the rows of Q. Then
that spectrum is C(m, m) less the noise that the differences show, and the model needs only m.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._types import Floats

FEWEST_SPLITS, MOST_SPLITS = 2, 16


@dataclass(frozen=True)
class Splits:
    """`shares` are the w_k, and sum to 1. Once the noise has been measured, `configured` (T E B,
    inputs) is the mean C̃ of the configured noise over that of the measured one.
    """

    shares: Floats
    configured: Floats | None = None

    @classmethod
    def equal(cls, count: int) -> "Splits":
        return cls(np.full(count, 1 / count))

    def __len__(self) -> int:
        return len(self.shares)

    @cached_property
    def crossing(self) -> Floats:
        """Q (splits, splits), which has a zero diagonal and sums to 1."""
        products = np.outer(self.shares, self.shares) * (1 - np.eye(len(self)))
        return products / products.sum()

    @property
    def weights(self) -> Floats:
        """u (splits,)."""
        return self.crossing.sum(axis=1)

    @property
    def variances(self) -> Floats:
        """v (splits,), in units of the variance of m."""
        return 1 / (self.shares * (self.weights**2 / self.shares).sum())

    @property
    def noise_form(self) -> Floats:
        """A = uuᵀ − Q. No sky enters Σ A_jk C(t_j, t_k), and its mean is the noise of m."""
        return np.outer(self.weights, self.weights) - self.crossing

    @cached_property
    def differences(self) -> tuple[Floats, Floats]:
        """λ (splits − 1,) and d (splits − 1, splits), with A = Σ λ d dᵀ."""
        values, vectors = np.linalg.eigh(self.noise_form)
        kept = np.argsort(np.abs(vectors.sum(axis=0)))[:-1]
        return values[kept], vectors[:, kept].T

    @property
    def excess(self) -> float:
        """κ, the noise × noise variance of the crossed spectra over that of C(m, m). For K equal
        splits it is K/(K − 1).
        """
        return float(self.variances @ self.crossing**2 @ self.variances)


def equivalent_splits(excess: float) -> int:
    """The number of equal splits that have about this `Splits.excess`."""
    return max(round(excess / max(excess - 1, 1 / MOST_SPLITS)), FEWEST_SPLITS)
