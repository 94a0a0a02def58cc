"""The paper's estimator: minimise L = Σ_patches dᵀM⁻¹d + ln det M, with d = C̃ − Ñ − P D."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaborcl._estimators.gls import Covariance, band_powers, inflation, patch_powers
from gaborcl._estimators.goodness import chi2_about_expected, chi2_probability
from gaborcl._estimators.likelihood_model import LikelihoodModel
from gaborcl._estimators.results import BandPowers, Estimates, PatchEstimates
from gaborcl._estimators.weights import Weights
from gaborcl._moments.linalg import inverse, is_singular, packing, solve
from gaborcl._progress import progress
from gaborcl._types import Floats

# A fit has converged when no band moves by more than this many σ.
TOLERANCE = 1e-4
MAX_ITERATIONS = 100
_MAX_HALVINGS = 30
# In σ of any band.
_LONGEST_STEP = 3


@dataclass(frozen=True)
class SecondDerivatives:
    """∂²L/∂D∂D′ (appendix G), the Fisher matrix ½⟨∂²L/∂D∂D′⟩, and χ² = Σ dᵀM⁻¹d."""

    hessian: Floats
    fisher: Floats
    chi2: float


@dataclass(frozen=True)
class Evaluation:
    """L and ∂L/∂D at `powers`. `blocks` holds each block's M⁻¹ and its residuals d (patches,
    inputs), and `curvature` is the term of the Hessian that comes from ∂²M/∂D∂D′.
    """

    powers: Floats
    value: float
    gradient: Floats
    curvature: Floats
    blocks: list[tuple[Floats, Floats]]


def evaluate(model: LikelihoodModel, data: Floats, powers: Floats) -> Evaluation | None:
    """For C̃ (patches, inputs); None where M is not positive definite."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    amplitudes, packed = model.amplitudes(powers), packing(model.inputs)
    value, gradient, blocks = 0.0, np.zeros(len(powers)), []
    # Contracted with χ once for all the blocks that share it.
    chi_weights = np.zeros((len(model.chis), packed.length))
    for block, covariance in model.covariances(amplitudes):
        factor, failed = dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed:
            return None
        residuals = data[block.members] - block.noise - block.response @ powers
        value += 2 * len(residuals) * np.log(factor.diagonal()).sum()
        whitening = dtrtri(factor, lower=True, overwrite_c=True)[0]
        blocks.append((precision := whitening.T @ whitening, residuals))
        f = residuals @ precision
        value += np.vdot(f, residuals)
        weight = packed.pack(len(f) * precision - np.dot(f.T, f)) * packed.twice
        chi_weights[block.chi] += weight * block.packed_scale
        gradient += block.chi_prime @ weight * model.follows_fit - 2 * f.sum(0) @ block.response
    contracted = np.sum([chi @ w for chi, w in zip(model.chis, chi_weights, strict=True)], axis=0)
    curvature = 2 * packing(len(powers)).unpack(contracted) * model.follows_fit[:, None]
    gradient += curvature @ amplitudes
    return Evaluation(powers, float(value), gradient, curvature * model.follows_fit, blocks)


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


def derivatives(model: LikelihoodModel, point: Evaluation) -> SecondDerivatives:
    """The second derivatives of L, which cost ten times as much as the first."""
    bands, packed = len(point.powers), packing(model.inputs)
    hessian, fisher = point.curvature.copy(), np.zeros((bands, bands))
    chi2, chi, chi_slope = 0.0, -1, np.zeros(0)
    for block, (precision, residuals) in zip(model.blocks, point.blocks, strict=True):
        if block.chi != chi:
            chi = block.chi
            chi_slope = _chi_slope(model.chis[chi], model.amplitudes(point.powers))
        count, response, f = len(residuals), block.response, precision @ residuals.T
        slope = chi_slope * block.packed_scale + block.chi_prime
        slope[~model.follows_fit] = 0
        matrices = packed.unpack(slope)
        a = (matrices.reshape(-1, len(f)) @ precision).reshape(matrices.shape)
        trace = a.reshape(bands, -1) @ a.transpose(0, 2, 1).reshape(bands, -1).T
        h, g = matrices @ f, precision @ response
        mixed = h.sum(axis=2) @ g
        least_squares = count * response.T @ g
        hessian += 2 * h.reshape(bands, -1) @ (precision @ h).reshape(bands, -1).T
        hessian += 2 * (least_squares + mixed + mixed.T) - count * trace
        fisher += least_squares + count * trace / 2
        chi2 += float((residuals.T * f).sum())
    return SecondDerivatives(hessian, fisher, chi2)


def _inverse_fisher(model: LikelihoodModel, powers: Floats) -> Floats:
    """Of all the bands. Inside M, none is below a tenth of its configured power."""
    no_data = np.zeros((max(block.members.max() for block in model.blocks) + 1, model.inputs))
    if (point := evaluate(model, no_data, np.maximum(powers, 0.1 * model.fiducial))) is None:
        return np.full((len(powers),) * 2, np.nan)
    return inverse(derivatives(model, point).fisher)


def _descend(
    model: LikelihoodModel, data: Floats, point: Evaluation, step: Floats
) -> Evaluation | None:
    """The step, halved until it lowers L."""
    for halvings in range(_MAX_HALVINGS):
        lower = evaluate(model, data, point.powers + step / 2**halvings)
        if lower is not None and lower.value < point.value:
            return lower
    return None


def _is_last(step: Floats, covariance: Floats) -> bool:
    """Newton's error after a step is about the square of that step."""
    return bool((step**2 < TOLERANCE * covariance.diagonal() / 100).all())


def _approach(
    model: LikelihoodModel, data: Floats, start: Evaluation, covariance: Floats
) -> Evaluation:
    """BFGS from a guess of the `covariance`. It needs only gradients.

    Near a singular M, L is steep and has several minima, and a long step would end in a false one.
    Such a fit is left at its start, for Newton's method.
    """
    point, inverse_hessian = start, covariance / 2
    for _ in range(MAX_ITERATIONS):
        step = -inverse_hessian @ point.gradient
        if (step**2 > _LONGEST_STEP**2 * covariance.diagonal()).any():
            return start
        if _is_last(2 * step, inverse_hessian) or not (lower := _descend(model, data, point, step)):
            break
        moved, turned = lower.powers - point.powers, lower.gradient - point.gradient
        if (product := moved @ turned) > 0:
            mixing = np.eye(len(step)) - np.outer(moved, turned) / product
            inverse_hessian = mixing @ inverse_hessian @ mixing.T + np.outer(moved, moved) / product
        point = lower
    return point


def _minimise(
    model: LikelihoodModel, data: Floats, point: Evaluation
) -> tuple[Floats, SecondDerivatives, bool]:
    """Newton's method, with Fisher scoring where L is not convex."""
    for _ in range(MAX_ITERATIONS):
        local = derivatives(model, point)
        convex = not is_singular(local.hessian)
        step = -solve(local.hessian if convex else 2 * local.fisher, point.gradient[:, None])[:, 0]
        if convex and _is_last(step, inverse(local.fisher)):
            return point.powers + step, local, True
        if (lower := _descend(model, data, point, step)) is None:
            break
        point = lower
    return point.powers, local, False


def fit(
    model: LikelihoodModel, data: Floats, start: Floats, guess: Floats
) -> tuple[Floats, Floats, float, bool]:
    """The reported band powers of C̃ (patches, inputs), their covariance, χ² and convergence.

    `guess` is roughly the covariance of all the bands.
    """
    reported = model.reported
    # With negative powers L can fall without limit toward a singular M. Such a fit fails.
    with suppress(np.linalg.LinAlgError):
        starts = (start, np.maximum(start, model.fiducial / 2)) if np.isfinite(start).all() else ()
        if point := next(filter(None, (evaluate(model, data, x) for x in starts)), None):
            powers, local, converged = _minimise(model, data, _approach(model, data, point, guess))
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
        self, model: LikelihoodModel, weights: Weights, covariance: Covariance | None = None
    ) -> None:
        self._model, self._weights = model, weights
        self._own = np.ix_(model.reported, model.reported)
        self._widen = inflation(weights, covariance) if covariance else np.eye(len(model.reported))
        self.redundancy = covariance.goodness.redundancy if covariance else 1.0
        self._scale = covariance.goodness.scale if covariance else 1.0

    @cached_property
    def _guess(self) -> Floats:
        return _inverse_fisher(self._model, self._model.fiducial)

    def _fits(self, data: Floats) -> tuple[Estimates, Floats]:
        each = progress(zip(data, self._weights.powers(data), strict=True), len(data), "fit")
        fits = [fit(self._model, one, start, self._guess) for one, start in each]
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
        result = band_powers(self._weights, found.values[0], covariance, found)
        return replace(result, chi2_expected=chi2_about_expected(result, at=result.values))

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectrum, with no data."""
        mean = self._weights.signal + self._weights.noise
        covariance = _inverse_fisher(self._model, self._weights.powers(mean[None])[0])
        return band_powers(
            self._weights,
            self._weights.expected,
            self._widen @ covariance[self._own] @ self._widen.T,
        )

    def patch_estimates(self, data: Floats) -> PatchEstimates:
        """The fit to each patch alone of one map's C̃ (patches, inputs)."""
        starts, joint = patch_powers(self._weights, data), self._weights.powers(data[None])[0]
        found: dict[int, tuple[Floats, Floats, float, bool, Floats]] = {}
        for block in self._model.blocks:
            alone = self._model.alone(block)
            guess = _inverse_fisher(alone, joint)
            for p in block.members:
                found[p] = (*fit(alone, data[p, None], starts[p], guess), guess[self._own])
        in_order = (found[patch] for patch in range(len(data)))
        values, covariances, _, converged, scatter = map(np.array, zip(*in_order, strict=True))
        average = _errors(self._widen @ scatter.sum(axis=0) @ self._widen.T) / len(data)
        errors = (_errors(covariances), converged, _errors(scatter))
        return PatchEstimates(values, *errors, values.mean(axis=0), average)
