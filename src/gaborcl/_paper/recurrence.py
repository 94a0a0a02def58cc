"""The recurrence of appendix C for h(ℓ, ℓ′, m, m′), beside the direct sum that it would replace."""

import numpy as np

from gaborcl._sphere.legendre import ladder, legendre
from gaborcl._types import Complexes, Floats, Ints


class RingSum:
    """A(ℓ′, ℓ) = Σ_r F_r λ_ℓ′m′(θ_r) λ_ℓm(θ_r), for ℓ′ = m′..lmax and ℓ = m..lmax.

    `weight` is F_r = Δ Σ_j G_j exp(i(m′−m)φ_j) over the pixels of each ring at `theta`. For an
    axisymmetric window and m = m′ it is real, and A is h(ℓ, ℓ′, m). Both orders are ≥ 0; a
    negative one differs by the sign (−1)^m.
    """

    def __init__(self, theta: Floats, weight: Complexes, m: int, m_prime: int, lmax: int) -> None:
        rows, self._columns = lmax + 1 - m_prime, lmax + 1 - m
        self._left = legendre(np.array([m_prime]), rows, theta)[:, 0] * weight
        # Each row of the recurrence needs one more column of the row before.
        self._right = legendre(np.array([m]), self._columns + rows, theta)[:, 0]
        self._down = ladder(m_prime + np.arange(rows), m_prime)
        self._along = ladder(m + np.arange(len(self._right)), m)

    def direct(self, rows: Ints | slice = slice(None)) -> Complexes:
        """Some `rows` of A, counted from ℓ′ = m′, as one matrix product: (rows, ℓ)."""
        return self._left[rows] @ self._right[: self._columns].T

    def recurred(self, restart: int) -> Complexes:
        """A (ℓ′, ℓ), of which the first two of every `restart` rows are summed directly.

        The rest follow from ε′_ℓ′ A(ℓ′, ℓ) = ε_ℓ+1 A(ℓ′−1, ℓ+1) + ε_ℓ A(ℓ′−1, ℓ−1)
        − ε′_ℓ′−1 A(ℓ′−2, ℓ).
        """
        result = np.empty((len(self._left), self._columns), self._left.dtype)
        for start in range(0, len(result), restart):
            stop = min(start + restart, len(result))
            seeds = self._left[start : start + 2] @ self._right[: self._columns + stop - start].T
            result[start : start + 2] = seeds[:, : self._columns]
            before, last = seeds[0], seeds[-1]
            for row in range(start + 2, stop):
                width = len(last) - 1
                new = self._along[1 : width + 1] * last[1:] - self._down[row - 1] * before[:width]
                new[1:] += self._along[1:width] * last[: width - 1]
                before, last = last, new / self._down[row]
                result[row] = last[: self._columns]
        return result
