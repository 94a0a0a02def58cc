"""The paper's estimator: minimise L = Σ_patches dᵀM⁻¹d + ln det M, with d = C̃ − Ñ − P D."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.gls import Covariance, band_powers, inflation, patch_powers
from gaborcl._estimators.goodness import chi2_probability
from gaborcl._estimators.likelihood_model import Model
from gaborcl._estimators.results import BandPowers, Estimates, PatchEstimates
from gaborcl._estimators.weights import Weights
from gaborcl._moments.linalg import inverse, packing, solve, unit_diagonal
from gaborcl._progress import progress
from gaborcl._types import Floats

# A fit has converged when no band moves by more than this many σ.
TOLERANCE = 1e-4
MAX_ITERATIONS = 100
_MAX_HALVINGS = 30


@dataclass(frozen=True)
class Derivatives:
    """∂L/∂D, ∂²L/∂D∂D′ (appendix G), the Fisher matrix ½⟨∂²L/∂D∂D′⟩, and χ² = Σ dᵀM⁻¹d."""

    gradient: Floats
    hessian: Floats
    fisher: Floats
    chi2: float


def objective(model: Model, data: Floats, powers: Floats) -> float:
    """L for C̃ (patches, inputs); infinite where M is not positive definite."""
    total = 0.0
    for block, covariance in model.covariances(model.amplitudes(powers)):
        scaled, scale = unit_diagonal(covariance)
        try:
            factor = np.linalg.cholesky(scaled)
        except np.linalg.LinAlgError:
            return np.inf
        residuals = (data[block.members] - block.noise - block.response @ powers) / scale
        total += (np.linalg.solve(factor, residuals.T) ** 2).sum()
        total += 2 * len(residuals) * np.log(factor.diagonal() * scale).sum()
    return float(total)


def _chi_slope(chi: Floats, amplitudes: Floats) -> Floats:
    """∂χ(a, a)/∂a_b: (rows, packed)."""
    from scipy.sparse import csr_array

    rows = len(amplitudes)
    weights = (
        np.tile(2 * amplitudes, rows),
        packing(rows).index.ravel(),
        rows * np.arange(rows + 1),
    )
    return np.asarray(csr_array(weights, shape=(rows, len(chi))) @ chi)


def derivatives(model: Model, data: Floats, powers: Floats) -> Derivatives:
    """The derivatives of L at `powers`, for C̃ (patches, inputs)."""
    bands, packed = len(powers), packing(model.inputs)
    amplitudes = model.amplitudes(powers)
    gradient, hessian, fisher = np.zeros(bands), np.zeros((bands, bands)), np.zeros((bands, bands))
    chi2, chi, chi_slope = 0.0, -1, np.zeros(0)
    # Contracted with χ once for all the blocks that share it.
    chi_weights = np.zeros((len(model.chis), packed.length))
    curvature = np.zeros((bands, bands))
    for block, covariance in model.covariances(amplitudes):
        if block.chi != chi:
            chi, chi_slope = block.chi, _chi_slope(model.chis[block.chi], amplitudes)
        count, response = len(block.members), block.response
        precision = inverse(covariance)
        residuals = data[block.members] - block.noise - response @ powers
        f = precision @ residuals.T
        weight = packed.pack(count * precision - f @ f.T)
        slope = chi_slope * packed.outer(block.scale) + block.chi_prime
        chi_weights[chi] += weight * packed.twice * packed.outer(block.scale)
        slope *= model.follows_fit[:, None]
        matrices = packed.unpack(slope)
        a = (matrices.reshape(-1, len(f)) @ precision).reshape(matrices.shape)
        trace = a.reshape(bands, -1) @ a.transpose(0, 2, 1).reshape(bands, -1).T
        h, g = matrices @ f, precision @ response
        mixed = h.sum(axis=2) @ g
        least_squares = count * response.T @ g
        gradient += slope @ (weight * packed.twice) - 2 * response.T @ f.sum(axis=1)
        hessian += 2 * h.reshape(bands, -1) @ (precision @ h).reshape(bands, -1).T
        hessian += 2 * (least_squares + mixed + mixed.T) - count * trace
        fisher += least_squares + count * trace / 2
        chi2 += float((residuals.T * f).sum())
    for tensor, weight in zip(model.chis, chi_weights, strict=True):
        curvature += 2 * packing(bands).unpack(tensor @ weight)
    hessian += curvature * np.outer(model.follows_fit, model.follows_fit)
    return Derivatives(gradient, hessian, fisher, chi2)


def _minimise(model: Model, data: Floats, powers: Floats) -> tuple[Floats, Derivatives, bool]:
    """Newton's method with step halving, and Fisher scoring where L is not convex."""
    value = objective(model, data, powers)
    if not np.isfinite(value):
        powers = np.maximum(powers, model.fiducial / 2)
        value = objective(model, data, powers)
    for _ in range(MAX_ITERATIONS):
        local = derivatives(model, data, powers)
        convex = np.linalg.eigvalsh(unit_diagonal(local.hessian)[0])[0] > 1e-10
        step = -solve(local.hessian if convex else 2 * local.fisher, local.gradient[:, None])[:, 0]
        # Newton's error after a step is about the square of that step.
        if convex and (step**2 < TOLERANCE * inverse(local.fisher).diagonal() / 100).all():
            return powers + step, local, True
        for _ in range(_MAX_HALVINGS):
            if (lower := objective(model, data, powers + step)) < value:
                powers, value = powers + step, lower
                break
            step /= 2
        else:
            break
    return powers, local, False


def fit(model: Model, data: Floats, start: Floats) -> tuple[Floats, Floats, float, bool]:
    """The reported band powers of C̃ (patches, inputs), their covariance, χ² and convergence."""
    reported = model.reported
    # With negative powers L can fall without limit toward a singular M. Such a fit fails.
    with suppress(np.linalg.LinAlgError):
        if np.isfinite(start).all():
            powers, local, converged = _minimise(model, data, start)
            covariance = inverse(local.fisher)[np.ix_(reported, reported)]
            return powers[reported], covariance, local.chi2, converged
    return np.full(len(reported), np.nan), np.full((len(reported),) * 2, np.nan), np.nan, False


def _errors(covariances: Floats) -> Floats:
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    return np.asarray(np.sqrt(np.where(variances > 0, variances, np.nan)))


class Likelihood:
    """Fits C̃ (sets, patches, inputs), starting from the `gls` solution.

    Its errors are the paper's: the inverse Fisher matrix of independent, ideal patches. Given the
    `covariance` of `gls`, they are widened as overlaps and masks widen those.
    """

    def __init__(
        self, model: Model, weights: Weights, covariance: Covariance | None = None
    ) -> None:
        self._model, self._weights = model, weights
        self._widen = inflation(weights, covariance) if covariance else np.eye(len(model.reported))
        self.redundancy = covariance.goodness.redundancy if covariance else 1.0
        self._scale = covariance.goodness.scale if covariance else 1.0

    def _fits(self, data: Floats) -> tuple[Estimates, Floats]:
        each = progress(zip(data, self._weights.powers(data), strict=True), len(data), "fit")
        fits = [fit(self._model, one, start) for one, start in each]
        values, covariances, chi2, converged = map(np.array, zip(*fits, strict=True))
        covariances, chi2 = self._widen @ covariances @ self._widen.T, chi2 * self._scale
        probability = chi2_probability(chi2, self._weights.dof, self.redundancy)
        return Estimates(values, _errors(covariances), chi2, probability, converged), covariances

    def estimates(self, data: Floats) -> Estimates:
        """The joint fit to each set."""
        return self._fits(data)[0]

    def band_powers(self, data: Floats) -> BandPowers:
        """The joint fit to one map's C̃ (patches, inputs)."""
        found, (covariance,) = self._fits(data[None])
        return band_powers(self._weights, found.values[0], covariance, found)

    def _inverse_fisher(self, model: Model, data: Floats, powers: Floats) -> Floats:
        """Of the reported bins. Inside M, no band is below a tenth of its configured power."""
        fisher = derivatives(model, data, np.maximum(powers, 0.1 * model.fiducial)).fisher
        return np.asarray(inverse(fisher)[np.ix_(model.reported, model.reported)])

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectrum, with no data."""
        mean = self._weights.signal + self._weights.noise
        covariance = self._inverse_fisher(self._model, mean, self._weights.powers(mean[None])[0])
        return band_powers(
            self._weights, self._weights.expected, self._widen @ covariance @ self._widen.T
        )

    def patch_estimates(self, data: Floats) -> PatchEstimates:
        """The fit to each patch alone of one map's C̃ (patches, inputs)."""
        starts, joint = patch_powers(self._weights, data), self._weights.powers(data[None])[0]
        found: dict[int, tuple[Floats, Floats, float, bool, Floats]] = {}
        for block in self._model.blocks:
            alone = self._model.alone(block)
            scatter = self._inverse_fisher(alone, data[:1], joint)
            found |= {p: (*fit(alone, data[p, None], starts[p]), scatter) for p in block.members}
        in_order = (found[patch] for patch in range(len(data)))
        values, covariances, _, converged, scatter = map(np.array, zip(*in_order, strict=True))
        average = _errors(self._widen @ scatter.sum(axis=0) @ self._widen.T) / len(data)
        errors = (_errors(covariances), converged, _errors(scatter))
        return PatchEstimates(values, *errors, values.mean(axis=0), average)
