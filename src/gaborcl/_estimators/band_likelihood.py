"""The likelihood of band powers, in the form of Hamimeche and Lewis (2008)."""

import numpy as np

from gaborcl._moments.linalg import inverse, map_eigenvalues
from gaborcl._types import Floats, Ints


class BandLikelihood:
    """−2 ln L = Xᵀ M⁻¹ X, where M is the band powers' covariance at the `fiducial` spectra.

    In each range of ℓ the spectra, with their `noise` added, form matrices between T, E and B: Ĉ of
    the data, C of the theory and F of the fiducial. X lists F^½ g(C^−½ Ĉ C^−½) F^½, with
    g(x) = sign(x − 1) √(2(x − ln x − 1)) on the eigenvalues. That is exact for a whole sky, however
    few its modes. Bins that cannot be `skewed` in this way are Gaussian, with X = Ĉ − C: an
    auto-spectrum that is not positive or whose noise is NaN, a cross-spectrum without two that are,
    and the cross-spectra of an Ĉ or F that is not positive definite.

    Every argument runs over the bins, which `spectrum` and `lmin` label. Powers are D in µK².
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
        self._ranges = np.unique(lmin, return_inverse=True)[1]
        self._rows, self._columns = np.array([[*map("TEB".index, name)] for name in spectrum]).T
        self._values, self._noise, self._precision = values, noise, inverse(covariance)
        auto = self._rows == self._columns
        usable = np.zeros((self._ranges.max() + 1, 3), bool)
        positive = np.minimum(values, fiducial) + noise > 0
        usable[self._ranges[auto], self._rows[auto]] = positive[auto]
        self.skewed = usable[self._ranges, self._rows] & usable[self._ranges, self._columns]
        definite = _definite(self._matrices(values)) & _definite(self._matrices(fiducial))
        self.skewed &= auto | definite[self._ranges]
        self._data = self._matrices(values)
        self._root = map_eigenvalues(self._matrices(fiducial), np.sqrt)

    def _matrices(self, powers: Floats) -> Floats:
        """(ranges, 3, 3). They are the identity in the fields that have no skewed bin."""
        matrices = np.tile(np.eye(3), (self._ranges.max() + 1, 1, 1))
        ranges, rows, columns, total = (
            x[self.skewed] for x in (self._ranges, self._rows, self._columns, powers + self._noise)
        )
        matrices[ranges, rows, columns] = matrices[ranges, columns, rows] = total
        return matrices

    def __call__(self, theory: Floats) -> float:
        """ln L, up to a constant, of a theory's band powers (bins,)."""
        model = self._matrices(theory)
        if not (np.isfinite(theory).all() and _definite(model).all()):
            return -np.inf
        whiten = map_eigenvalues(model, lambda x: x**-0.5)
        bent = map_eigenvalues(
            whiten @ self._data @ whiten,
            lambda x: np.sign(x - 1) * np.sqrt(2 * np.maximum(x - 1 - np.log(x), 0)),
        )
        listed = (self._root @ bent @ self._root)[self._ranges, self._rows, self._columns]
        residual = np.where(self.skewed, listed, self._values - theory)
        return float(-0.5 * residual @ self._precision @ residual)


def _definite(matrices: Floats) -> Ints:
    return np.asarray(np.linalg.eigvalsh(matrices)[:, 0] > 0)
