"""A linear fit of parameters to band powers."""

from dataclasses import dataclass

import numpy as np

from gaborcl._moments.linalg import solve
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.cosmology import Derivatives
from gaborcl._types import Floats

# CAMB's derivatives are good to about 1%. An error that the other parameters widen more than a
# hundredfold therefore measures CAMB's rounding, not the data.
_MOST_WIDENING = 100.0


@dataclass(frozen=True)
class LinearFit:
    """p = fiducial + gain (D − expected), with `gain` (parameters, bins).

    The rows of parameters that the data cannot measure are NaN, and the others are marginalised
    over them. `problems` has a sentence for each such parameter, and is empty for the others.
    """

    fiducial: Floats
    expected: Floats
    gain: Floats
    problems: tuple[str, ...]

    def values(self, band_powers: Floats) -> Floats:
        """The parameters (..., parameters) of band powers (..., bins)."""
        return np.asarray(self.fiducial + (band_powers - self.expected) @ self.gain.T)

    def covariance(self, of_band_powers: Floats) -> Floats:
        """The parameters' covariance, given that of the band powers."""
        return np.asarray(self.gain @ of_band_powers @ self.gain.T)


def linear_fit(
    derivatives: Derivatives, *, expected: Floats, covariance: Floats, windows: Floats
) -> LinearFit:
    """The least-squares fit, with gain (JᵀC⁻¹J)⁻¹JᵀC⁻¹ and J = windows · ∂D_ℓ/∂p.

    `windows` (bins, spectra × (lmax + 1)) act on D_ℓ, and `covariance` C is in µK⁴.
    """
    names, slopes = np.array(derivatives.names), derivatives.slopes
    response = windows @ (slopes * dl_per_cl(slopes.shape[-1] - 1)).reshape(len(names), -1).T
    weighted = solve(covariance, response).T
    fisher = weighted @ response
    felt = fisher.diagonal() > 0
    scale = np.sqrt(np.where(felt, fisher.diagonal(), 1.0))
    eigenvalues, vectors = np.linalg.eigh(fisher / np.outer(scale, scale) + np.diag(~felt))
    inverse = vectors / np.maximum(eigenvalues, 1e-10) @ vectors.T
    widening = np.sqrt(inverse.diagonal())
    gain = inverse / np.outer(scale, scale) @ weighted
    problems = [""] * len(names)
    for p in np.flatnonzero(~felt):
        problems[p] = "does not change these band powers"
    for p in np.flatnonzero(widening > _MOST_WIDENING):
        # Its partners are those that must move, in units of their own errors, to hide its change.
        share = np.where(np.arange(len(names)) == p, 0, np.abs(inverse[p]))
        problems[p] = f"cannot be told from {' and '.join(names[share >= 0.1 * share.max()])}"
    gain[[bool(problem) for problem in problems]] = np.nan
    return LinearFit(derivatives.fiducial, expected, gain, tuple(problems))
