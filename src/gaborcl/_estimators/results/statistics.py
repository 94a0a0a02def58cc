"""What a Monte Carlo study says of an estimator."""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.results.band_powers import Estimates
from gaborcl._types import Floats


@dataclass(frozen=True)
class Statistics:
    """Over the fits that converged, for each bin: their mean, its distance from the expected value
    in units of their scatter, their covariance, and the rms of the errors that they quoted.
    """

    mean: Floats
    bias_sigma: Floats
    covariance: Floats
    quoted: Floats
    failed: int

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())


def statistics(fits: Estimates, expected: Floats) -> Statistics:
    """NaN stands wherever too few fits converged."""
    values, errors = fits.values[fits.converged], fits.errors[fits.converged]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = values.sum(axis=0) / len(values)
        covariance = (values - mean).T @ (values - mean) / max(len(values) - 1, 0)
        bias = (mean - expected) / np.sqrt(covariance.diagonal())
        quoted = np.sqrt((errors**2).sum(axis=0) / len(values))
    return Statistics(mean, bias, covariance, quoted, len(fits.values) - len(values))
