"""A map's posterior for its parameters, by importance sampling of the band powers' likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.results.band_likelihood import BandLikelihood
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.parameters import LinearFit
from gaborcl._types import Floats

# Of the trial that finds the posterior, and of the sample. Sobol's points need powers of two.
_TRIAL_POINTS, POINTS = 256, 2048
# The logistic scale of the trial and of the sample, in standard deviations.
_TRIAL_SCALE, _SCALE = 1.2, 0.7
GRID, _SMOOTHING = 121, 0.2
# The share of the posterior below each limit.
LIMITS = {"lower_68": 0.158655, "upper_68": 0.841345, "upper_95": 0.95}


@dataclass(frozen=True)
class Posterior:
    """`points` (points, parameters) with `weights` that sum to 1. None lies below its `floors`."""

    points: Floats
    weights: Floats
    floors: Floats

    @property
    def mean(self) -> Floats:
        return self.weights @ self.points

    @property
    def covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self.points.T, aweights=self.weights, ddof=0))

    def quantile(self, share: float) -> Floats:
        """The value of each parameter below which this `share` of the posterior lies."""
        found = []
        for values in self.points.T:
            order = np.argsort(values)
            below = np.cumsum(self.weights[order]) - self.weights[order] / 2
            found.append(np.interp(share, below, values[order]))
        return np.array(found)

    def densities(self) -> Floats:
        """Each parameter's marginal, as its values and its density: (2, parameters, grid)."""
        widths = np.sqrt(self.covariance.diagonal())
        lowest = np.maximum(self.mean - 4.5 * widths, self.floors)
        grids, found = np.linspace(lowest, self.mean + 4.5 * widths, GRID, axis=1), []
        for grid, values, width, floor in zip(
            grids, self.points.T, widths, self.floors, strict=True
        ):
            # The mirror image about a floor keeps the density from sagging there.
            distances = (grid[:, None] - [[values], [2 * floor - values]]) / (_SMOOTHING * width)
            density = np.exp(-(distances**2) / 2).sum(axis=0) @ self.weights
            found.append(density / np.trapezoid(density, grid))
        return np.array([grids, found])


def _sampled(
    log_density: Callable[[Floats], float],
    centre: Floats,
    covariance: Floats,
    floors: Floats,
    count: int,
) -> Posterior:
    """From logistic deviates with this scale matrix. Only one parameter may have a floor."""
    from scipy.special import expit, logit
    from scipy.stats import qmc

    order = np.argsort(-floors, kind="stable")
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    uniform = qmc.Sobol(len(centre), scramble=False).random(count) + 0.5 / count
    above_floor = expit((centre - floors)[order[0]] / root[0, 0])
    uniform[:, 0] *= above_floor
    points = np.empty_like(uniform)
    points[:, order] = centre[order] - logit(uniform) @ root.T
    logs = np.array([log_density(point) for point in points])
    logs -= np.log(uniform * (1 - uniform)).sum(axis=1)
    weights = np.exp(logs - logs.max())
    return Posterior(points, weights / weights.sum(), floors)


def posterior(fit: LinearFit, result: BandPowers, count: int = POINTS) -> Posterior:
    """For a `result` whose covariance is that of its `expected` band powers. The spectra are linear
    in the parameters, the priors are flat unless the `fit` has others, and r ≥ 0.
    """
    used = fit.used
    likelihood = BandLikelihood(
        spectrum=result.spectrum[used],
        lmin=result.lmin[used],
        values=result.values[used],
        fiducial=result.expected[used],
        noise=result.noise_by_map[:, used],
        covariance=result.covariance[np.ix_(used, used)],
    )

    def log_density(values: Floats) -> float:
        shifts = values - fit.fiducial
        prior = -0.5 * float(((shifts / fit.widths) ** 2).sum())
        return likelihood(fit.expected[used] + fit.response @ shifts) + prior

    guess = fit.parameters(result.values, result.covariance)
    floors = np.where(np.array(guess.names) == "r", 0, -np.inf)
    start = np.maximum(guess.values, floors)
    trial = _sampled(log_density, start, _TRIAL_SCALE**2 * guess.covariance, floors, _TRIAL_POINTS)
    # A trial that few points dominate would give too narrow a sample.
    covariance = trial.covariance + guess.covariance * (trial.weights**2).sum()
    return _sampled(log_density, trial.mean, _SCALE**2 * covariance, floors, count)
