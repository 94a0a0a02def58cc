"""Mode coupling of any weight map."""

import ducc0
import numpy as np

from gaborcl._core.legendre import legendre_polynomials
from gaborcl._core.transform import Transform
from gaborcl._types import Floats, Ints


class Coupling:
    """Ξ(ℓ, ℓ′; f) = Σ_L (2L+1) W_L[f] (ℓ ℓ′ L; 0 0 0)² / 4π, for rows `ells` and ℓ′ ≤ `lmax`.

    The squared 3j symbol is ½∫P_ℓ P_ℓ′ P_L dx, so Gauss–Legendre quadrature gives each row
    exactly, as one matrix product.
    """

    def __init__(self, ells: Ints, lmax: int) -> None:
        self.ells = ells
        self.lmax = lmax
        nodes = int(ells.max()) + lmax + 1
        self._theta = ducc0.misc.GL_thetas(nodes)
        self._weights = ducc0.misc.GL_weights(nodes, 1) / (4 * np.pi)
        self._table = legendre_polynomials(lmax, self._theta)

    def _weighted_correlation(self, spectrum: Floats) -> Floats:
        top = len(spectrum) - 1
        alm = spectrum * np.sqrt((2 * np.arange(top + 1) + 1) / (4 * np.pi))
        zero = np.zeros(1, np.uint64)
        leg = ducc0.sht.alm2leg(
            alm=alm[None].astype(complex), lmax=top, theta=self._theta, mval=zero, mstart=zero
        )
        return np.asarray(self._weights * leg[0, :, 0].real)

    def kernel(self, transform: Transform, weights: Floats, window_of: Ints) -> Floats:
        """K(ℓ, ℓ′) = (2ℓ′+1) Ξ(ℓ, ℓ′; G): (ells, lmax + 1).

        Row i uses the weight map `weights[window_of[i]]`.
        """
        kernel = np.empty((len(self.ells), self.lmax + 1))
        for index, weight in enumerate(weights):
            rows = window_of == index
            spectrum = transform.spectrum(weight, int(self.ells[rows].max()) + self.lmax)
            scaled = self._table[self.ells[rows]] * self._weighted_correlation(spectrum)
            kernel[rows] = scaled @ self._table.T
        return kernel * (2 * np.arange(self.lmax + 1) + 1)

    def white_covariance(
        self,
        transform: Transform,
        first: tuple[Floats, Ints],
        second: tuple[Floats, Ints],
        levels: list[Floats],
    ) -> Floats:
        """Covariance of C̃ due to white fields: (ells, ells).

        `first` and `second` are the (weights, window_of) of rows and columns, on the same pixels.
        One level map σ²Δ gives 2 Ξ(ℓ, ℓ′; G G′ σ²Δ). Two give the covariance of the
        cross-spectrum of two independent fields.
        """
        covariance = np.zeros((len(self.ells),) * 2)
        for a, row_weight in enumerate(first[0]):
            for b, column_weight in enumerate(second[0]):
                rows, columns = first[1] == a, second[1] == b
                if first is second and b < a:
                    covariance[np.ix_(rows, columns)] = covariance[np.ix_(columns, rows)].T
                    continue
                maps = [row_weight * column_weight * level for level in levels]
                top = int(self.ells[rows].max() + self.ells[columns].max())
                spectrum = transform.spectrum(maps[0], top, *maps[1:])
                scaled = self._table[self.ells[rows]] * self._weighted_correlation(spectrum)
                covariance[np.ix_(rows, columns)] = scaled @ self._table[self.ells[columns]].T
        return covariance * (2 / len(levels))
