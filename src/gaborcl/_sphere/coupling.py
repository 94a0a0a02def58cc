"""Mode coupling of any weight maps, of any spin."""

import ducc0
import numpy as np

from gaborcl._sphere.legendre import wigner_d
from gaborcl._sphere.transform import Transform, cross_power
from gaborcl._types import Complexes, Floats, Ints


def _with_levels(
    transform: Transform, weight: Floats, levels: list[Floats], lmax: int
) -> list[Complexes]:
    """The harmonics of a weight times each level. Levels that are even share one transform."""
    even = [np.ptp(level) == 0 for level in levels]
    plain = transform.analyse(weight, lmax)[0] if any(even) else np.zeros(0)
    return [
        plain * level[0] if is_even else transform.analyse(weight * level, lmax)[0]
        for level, is_even in zip(levels, even, strict=True)
    ]


class Coupling:
    """Ξ(ℓ, ℓ′; W) = Σ_L (2L+1) W_L (ℓ ℓ′ L; 0 0 0)² / 4π and its kin of other spins, for rows
    `ells` and ℓ′ ≤ `lmax`.

    A product of two 3j symbols is ½∫ d^ℓ d^ℓ′ d^L dx, so Gauss–Legendre quadrature gives each row
    exactly, as one matrix product.
    """

    def __init__(self, ells: Ints, lmax: int) -> None:
        self.ells, self.lmax = ells, lmax
        nodes = int(ells.max()) + lmax + 1
        self._theta = ducc0.misc.GL_thetas(nodes)
        self._weights = ducc0.misc.GL_weights(nodes, 1) / (4 * np.pi)
        self._tables: dict[tuple[int, int], Floats] = {}
        self._rows: dict[tuple[int, int], Floats] = {}

    def table(self, m: int = 0, other: int = 0) -> Floats:
        """d^ℓ_{m, other} at the nodes: (lmax + 1, nodes)."""
        if not m * other and not (m + other) % 2:
            # These are all one table.
            m, other = abs(m + other), 0
        if (m, other) not in self._tables:
            self._tables[m, other] = wigner_d(self.lmax, self._theta, m, other)
        return self._tables[m, other]

    def rows(self, m: int = 0, other: int = 0) -> Floats:
        """The same at `ells`. Only the spins of the sky itself are kept for every ℓ."""
        if (m, other) not in self._rows:
            odd = m % 2 or other % 2
            table = wigner_d(self.lmax, self._theta, m, other) if odd else self.table(m, other)
            self._rows[m, other] = table[self.ells]
        return self._rows[m, other]

    def correlation(self, spectrum: Complexes, m: int = 0, other: int = 0) -> Complexes:
        """Σ_L (2L+1) W_L d^L_{m, other}/4π at the nodes, times their weights."""
        top = len(spectrum) - 1
        alm = spectrum * np.sqrt((2 * np.arange(top + 1) + 1) / (4 * np.pi))
        leg = ducc0.sht.alm2leg(
            alm=alm[None].astype(complex),
            lmax=top,
            theta=self._theta,
            spin=abs(other),
            mode="GRAD_ONLY" if other else "STANDARD",
            mval=np.array([m], np.uint64),
            mstart=np.zeros(1, np.uint64),
        )[..., 0]
        if other:
            # The two rows are −F₊ and iF₋.
            sign = (-1) ** abs(other) if other < 0 else 1
            leg = sign * (np.sign(other) * 1j * leg[1:] - leg[:1])
        return self._weights * leg[0]

    def kernel_rows(self, spectrum: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """K(ℓ, ℓ′) = (2ℓ′+1) Ξ(ℓ, ℓ′) of spin 0, for a weight's spectrum W_L: (rows, lmax + 1)."""
        xi = (self.rows()[rows] * self.correlation(spectrum).real) @ self.table().T
        return xi * (2 * np.arange(self.lmax + 1) + 1)

    def kernel(self, transform: Transform, weights: Floats, window_of: Ints) -> Floats:
        """The same for all the rows, of which row i has the weight map `weights[window_of[i]]`."""
        kernel = np.empty((len(self.ells), self.lmax + 1))
        for index in np.unique(window_of):
            rows = np.flatnonzero(window_of == index)
            spectrum = transform.spectrum(weights[index], int(self.ells[rows].max()) + self.lmax)
            kernel[rows] = self.kernel_rows(spectrum, rows)
        return kernel

    def white_covariance(
        self,
        transform: Transform,
        first: tuple[Floats, Ints],
        second: tuple[Floats, Ints],
        levels: list[Floats],
    ) -> Floats:
        """Ξ of G G′ times one level map with G G′ times another: (levels, levels, ells, ells).

        `first` and `second` are the (weights, window_of) of rows and columns, on the same pixels.
        For white fields whose σ²Δ are the levels, this is one term of Wick's sum.
        """
        size = len(self.ells)
        covariance = np.zeros((len(levels), len(levels), size, size))
        for a, row_weight in enumerate(first[0]):
            for b, column_weight in enumerate(second[0]):
                rows, columns = np.flatnonzero(first[1] == a), np.flatnonzero(second[1] == b)
                if first is second and b < a:
                    mirror = covariance[..., columns[:, None], rows]
                    covariance[..., rows[:, None], columns] = mirror.mT
                    continue
                top = int(self.ells[rows].max() + self.ells[columns].max())
                alms = _with_levels(transform, row_weight * column_weight, levels, top)
                for i, j in zip(*np.triu_indices(len(levels)), strict=True):
                    spectrum = cross_power(alms[i], alms[j], np.arange(top + 1))
                    scaled = self.rows()[rows] * self.correlation(spectrum).real
                    block, place = scaled @ self.rows()[columns].T, np.ix_(rows, columns)
                    covariance[i, j][place] = covariance[j, i][place] = block
        return covariance
