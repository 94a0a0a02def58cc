"""The likelihood of band powers: that of Hamimeche and Lewis (2008), extended to cross-spectra.

In each range of ℓ the spectra form matrices between T, E and B. With ν modes, signal S and noise N,
the spectra of one map are Ŝ = Â − N, where Â is a Wishart matrix of ν modes with the mean S + N.

The mean of the cross-spectra of n maps is Ŝ = Â − B̂. Here Â belongs to the mean of the maps, and B̂
to their differences: a Wishart matrix of (n − 1)ν modes with the mean N. Only Ŝ is measured, so its
density is taken at the saddle point, which is the likeliest B̂. That is right to order 1/ν in the
far tails too.
"""

import numpy as np

from gaborcl._moments.linalg import inverse, map_eigenvalues, ratio
from gaborcl._types import Floats, Ints

# Crossed maps count as having this much noise at least, against the fiducial signal.
_LEAST_NOISE = 1e-6
# B̂ is never this many times its mean. Data that need more are no Wishart matrices.
_LARGEST_DIFFERENCE = 10


def _definite(matrices: Floats) -> Ints:
    return np.linalg.eigvalsh(matrices)[:, 0] > 0


def _inverse_root(values: Floats) -> Floats:
    return values**-0.5


def _signed_deviance(x: Floats) -> Floats:
    """g(x) = sign(x − 1) √(2(x − ln x − 1))."""
    return np.sign(x - 1) * np.sqrt(2 * np.maximum(x - 1 - np.log(x), 0))


def _hamimeche_lewis(measured: Floats, mean: Floats, fiducial: Floats) -> Floats:
    """F^½ g(C^−½ Ĉ C^−½) F^½, of matrices Ĉ, C and F: (ranges, 3, 3)."""
    whitening = map_eigenvalues(mean, _inverse_root)
    deviance = map_eigenvalues(whitening @ measured @ whitening, _signed_deviance)
    colouring = map_eigenvalues(fiducial, np.sqrt)
    return colouring @ deviance @ colouring


def _likeliest_difference(measured: Floats, total: Floats, noise: Floats, maps: int) -> Floats:
    """The B̂ that solves (Ŝ + B̂)⁻¹ + (n − 1) B̂⁻¹ = (S + N)⁻¹ + (n − 1) N⁻¹.

    Where the right side is n times the identity, that is a quadratic in each eigenvalue of Ŝ.
    """

    def positive_root(s: Floats) -> Floats:
        return (1 - s + np.sqrt((1 - s) ** 2 + 4 * s * (maps - 1) / maps)) / 2

    precision = (inverse(total) + (maps - 1) * inverse(noise)) / maps
    whitening = map_eigenvalues(precision, np.sqrt)
    colouring = map_eigenvalues(precision, _inverse_root)
    white = map_eigenvalues(whitening @ measured @ whitening, positive_root)
    return colouring @ white @ colouring


def _crossed_noise(signal: Floats, noise_by_map: Floats) -> Floats:
    """The N that gives an auto-spectrum's bins the variance of the mean of the cross-spectra:

        (S + N)² + N²/(n − 1) = S² + 2S Σ N_i / n² + Σ_{i≠j} N_i N_j / (n(n − 1))².

    For equal maps it is the noise of their mean. For any two, Ŝ = Â − B̂ is then exact.
    """
    maps = len(noise_by_map)
    summed = noise_by_map.sum(axis=0)
    products = summed**2 - (noise_by_map**2).sum(axis=0)
    excess = 2 * signal * summed / maps**2 + products / (maps * (maps - 1)) ** 2
    return excess / (signal + np.sqrt(signal**2 + excess * maps / (maps - 1)))


class _Layout:
    """Where bins lie in the matrices of their ranges of ℓ."""

    def __init__(self, spectrum: Ints, lmin: Ints) -> None:
        self.ranges = np.unique(lmin, return_inverse=True)[1]
        self.rows = np.array(["TEB".index(name[0]) for name in spectrum])
        self.columns = np.array(["TEB".index(name[1]) for name in spectrum])
        self.auto = self.rows == self.columns

    def matrices(self, powers: Floats, chosen: Ints) -> Floats:
        """(ranges, 3, 3), with the identity's elements in place of bins that are not `chosen`."""
        matrices = np.tile(np.eye(3), (self.ranges.max() + 1, 1, 1))
        ranges, rows, columns = self.ranges[chosen], self.rows[chosen], self.columns[chosen]
        matrices[ranges, rows, columns] = matrices[ranges, columns, rows] = powers[chosen]
        return matrices

    def listed(self, matrices: Floats) -> Floats:
        """Each bin's element."""
        return matrices[self.ranges, self.rows, self.columns]

    def wick(self, matrices: Floats, chosen: Ints) -> Floats:
        """C_ac C_bd + C_ad C_bc between the chosen bins ab and cd: ν times their covariance."""
        ranges = self.ranges[chosen, None]
        a, b = self.rows[chosen, None], self.columns[chosen, None]
        c, d = a.T, b.T
        direct = matrices[ranges, a, c] * matrices[ranges, b, d]
        swapped = matrices[ranges, a, d] * matrices[ranges, b, c]
        return np.where(ranges == ranges.T, direct + swapped, 0)

    def positive(self, powers: Floats) -> Ints:
        """The bins whose auto-spectra are there and positive. Of a matrix that is not positive
        definite, only those auto-spectra.
        """
        usable = np.zeros((self.ranges.max() + 1, 3), bool)
        usable[self.ranges[self.auto], self.rows[self.auto]] = powers[self.auto] > 0
        chosen = usable[self.ranges, self.rows] & usable[self.ranges, self.columns]
        definite = _definite(self.matrices(powers, chosen))
        return chosen & (self.auto | definite[self.ranges])


class BandLikelihood:
    """−2 ln L = Xᵀ M⁻¹ X, where M is the band powers' covariance at the `fiducial` spectra.

    For one map X is the Hamimeche–Lewis transform of Â, which is exact for a whole sky however few
    its modes. For crossed maps it joins those of Â and B̂, and −2 ln L gains the saddle point's
    determinant. Bins that cannot be `skewed` in this way are Gaussian, with X = Ŝ − S: those whose
    noise is NaN, whose power with the noise is not positive, or whose matrix is not, and TE, TB and
    EB without both of their auto-spectra.

    Every argument runs over the bins, which `spectrum` and `lmin` label. Powers are D in µK².
    `noise` is (bins,) for the spectra of one map, or of a combination of maps with that effective
    noise. For the mean of the cross-spectra of several maps it is each one's: (maps, bins).
    """

    def __init__(
        self,
        *,
        spectrum: Ints,
        lmin: Ints,
        values: Floats,
        fiducial: Floats,
        noise: Floats,
        covariance: Floats,
    ) -> None:
        self._layout = layout = _Layout(spectrum, lmin)
        self._values, self._fiducial = values, fiducial
        self._noise_by_map = np.atleast_2d(noise)
        self._maps = len(self._noise_by_map)
        self._precision = inverse(covariance)

        fiducial_noise = self._noise(fiducial)
        margin = fiducial_noise if self._maps == 1 else _LARGEST_DIFFERENCE * fiducial_noise
        self.skewed = layout.positive(values + margin) & layout.positive(fiducial + fiducial_noise)
        self._fiducial_total = self._matrices(fiducial + fiducial_noise)
        self._fiducial_noise = self._matrices(fiducial_noise)
        if self._maps > 1:
            of_sum, of_difference = self._wick(self._fiducial_total, self._fiducial_noise)
            self._ideal = [inverse(x) for x in (of_sum, of_difference, of_sum + of_difference)]
            self._fiducial_determinant = np.linalg.slogdet(of_sum + of_difference)[1]
            self._modes = (of_sum + of_difference).diagonal() / covariance.diagonal()[self.skewed]

    def __call__(self, theory: Floats) -> float:
        """ln L, up to a constant, of a theory's band powers (bins,)."""
        return -0.5 * sum(self._terms(theory))

    def chi2(self, theory: Floats) -> float:
        """Xᵀ M⁻¹ X, which for the true theory follows a χ² with as many degrees as bins."""
        return self._terms(theory)[0]

    def _terms(self, theory: Floats) -> tuple[float, float]:
        """Xᵀ M⁻¹ X, and the logarithm of the saddle point's determinant."""
        if not np.isfinite(theory).all():
            return np.inf, 0.0
        noise = self._noise(theory)
        total = self._matrices(self._physical(theory) + noise)
        if not _definite(total).all():
            return np.inf, 0.0
        residual, determinant = self._values - theory, 0.0
        if self._maps == 1:
            measured = self._matrices(self._values + noise)
            residual[self.skewed] = self._transformed(measured, total, self._fiducial_total)
        elif self.skewed.any():
            residual[self.skewed], determinant = self._saddle_point(theory)
        return float(residual @ self._precision @ residual), determinant

    def _matrices(self, powers: Floats) -> Floats:
        return self._layout.matrices(powers, self.skewed)

    def _transformed(self, measured: Floats, mean: Floats, fiducial: Floats) -> Floats:
        return self._layout.listed(_hamimeche_lewis(measured, mean, fiducial))[self.skewed]

    def _physical(self, theory: Floats) -> Floats:
        """S. For crossed maps a negative power, as of r < 0, is no signal and a shifted mean."""
        if self._maps == 1:
            return theory
        return np.where(self._layout.auto, np.maximum(theory, 0), theory)

    def _noise(self, theory: Floats) -> Floats:
        """N in each bin."""
        if self._maps == 1:
            return self._noise_by_map[0]
        noise_by_map = np.maximum(self._noise_by_map, _LEAST_NOISE * np.abs(self._fiducial))
        with np.errstate(invalid="ignore"):
            noise = _crossed_noise(self._physical(theory), noise_by_map)
        return np.where(self._layout.auto, noise, 0)

    def _wick(self, of_sum: Floats, of_difference: Floats) -> tuple[Floats, Floats]:
        """ν times the covariances of Â and of B̂, if these are their means."""
        wick = self._layout.wick
        return wick(of_sum, self.skewed), wick(of_difference, self.skewed) / (self._maps - 1)

    def _ideal_chi2(self, residual: Floats, precision: Floats) -> Floats:
        """What the range of each skewed bin would add to χ² on a whole sky."""
        scaled = residual * np.sqrt(self._modes)
        ranges = self._layout.ranges[self.skewed]
        return np.bincount(ranges, scaled * (precision @ scaled))[ranges]

    def _saddle_point(self, theory: Floats) -> tuple[Floats, float]:
        """X of the skewed bins, and ln det of the saddle point's covariance over the fiducial."""
        signal = self._physical(theory)
        noise = self._matrices(self._noise(theory))
        total = self._matrices(signal + self._noise(theory))
        measured = self._matrices(self._values + signal - theory)
        difference = _likeliest_difference(measured, total, noise, self._maps)
        summed = measured + difference

        of_sum = self._transformed(summed, total, self._fiducial_total)
        of_difference = self._transformed(difference, noise, self._fiducial_noise)
        joined = of_sum - of_difference
        # The two are independent, so the joined residual must carry the sum of their χ².
        chi2_sum, chi2_difference, chi2_joined = map(
            self._ideal_chi2, (of_sum, of_difference, joined), self._ideal
        )
        stretch = np.sqrt(ratio(chi2_sum + chi2_difference, chi2_joined))
        covariance = np.add(*self._wick(summed, difference))
        return joined * stretch, float(
            np.linalg.slogdet(covariance)[1] - self._fiducial_determinant
        )
