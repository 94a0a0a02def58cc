"""The likelihood of band powers, in the form of Hamimeche and Lewis (2008)."""

import numpy as np

from gaborcl._moments.linalg import inverse, map_eigenvalues
from gaborcl._types import Floats, Ints


class BandLikelihood:
    """−2 ln L = Xᵀ M⁻¹ X, where M is the band powers' covariance at the `fiducial` spectra.

    In each range of ℓ the spectra, with their `noise` added, form matrices between T, E and B: Ĉ of
    the data, C of the theory and F of the fiducial. X lists F^½ g(C^−½ Ĉ C^−½) F^½, with
    g(x) = sign(x − 1) √(2(x − ln x − 1)) on the eigenvalues. That is exact for a whole sky, however
    few its modes. Where Ĉ is not positive definite, or the noise is NaN, X = Ĉ − C: a Gaussian.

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
        # A cross-spectrum whose two auto-spectra are not both there has no place in a matrix.
        fields = [field for field in "TEB" if 2 * field in spectrum]
        self._placed = np.array([set(name) <= set(fields) for name in spectrum])
        self._ranges = np.unique(lmin[self._placed], return_inverse=True)[1]
        self._rows, self._columns = (
            np.array([fields.index(name[side]) for name in spectrum[self._placed]], int)
            for side in (0, 1)
        )
        self._values, self._noise, self._precision = values, noise, inverse(covariance)
        self._data, model = self._matrices(values), self._matrices(fiducial)
        self._skewed = _definite(self._data) & _definite(model)
        self._root = map_eigenvalues(model[self._skewed], np.sqrt)

    def _matrices(self, powers: Floats) -> Floats:
        size = self._rows.max(initial=0) + 1
        matrices = np.zeros((self._ranges.max(initial=-1) + 1, size, size))
        total = (powers + self._noise)[self._placed]
        matrices[self._ranges, self._rows, self._columns] = total
        matrices[self._ranges, self._columns, self._rows] = total
        return matrices

    @property
    def skewed(self) -> Ints:
        """Whether each bin has the skewed form."""
        skewed = self._placed.copy()
        skewed[self._placed] = self._skewed[self._ranges]
        return skewed

    def __call__(self, theory: Floats) -> float:
        """ln L, up to a constant, of a theory's band powers (bins,)."""
        model = self._matrices(theory)[self._skewed]
        if not _definite(model).all():
            return -np.inf
        whiten = map_eigenvalues(model, lambda x: x**-0.5)
        bent = map_eigenvalues(
            whiten @ self._data[self._skewed] @ whiten,
            lambda x: np.sign(x - 1) * np.sqrt(2 * np.maximum(x - 1 - np.log(x), 0)),
        )
        matrices = np.zeros_like(self._data)
        matrices[self._skewed] = self._root @ bent @ self._root
        listed = np.zeros(len(theory))
        listed[self._placed] = matrices[self._ranges, self._rows, self._columns]
        residual = np.where(self.skewed, listed, self._values - theory)
        return float(-0.5 * residual @ self._precision @ residual)


def _definite(matrices: Floats) -> Ints:
    """Whether each matrix is finite and positive definite."""
    known = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    return np.asarray(np.linalg.eigvalsh(np.where(known, matrices, 0))[:, 0] > 0)
