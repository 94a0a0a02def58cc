"""The paper's estimator: minimise L = Σ_patches dᵀM⁻¹d + ln det M, with d = C̃ − Ñ − P D."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights, inflation
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.interface import Estimator, Seeds
from gaborcl._estimators.likelihood.model import LikelihoodModel
from gaborcl._estimators.results.band_powers import BandPowers, Estimates, PatchEstimates
from gaborcl._estimators.results.goodness import chi2_about_expected, chi2_probability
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


class Solution(NamedTuple):
    """The reported band powers of one map, their covariance, and χ² about them."""

    powers: Floats
    covariance: Floats
    chi2: float
    converged: bool


def _inverse_and_log_det(covariance: Floats) -> tuple[Floats, float] | None:
    """M⁻¹ and ln det M, or None if M is not positive definite. M is overwritten."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    cholesky, failed = dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        return None
    log_det = 2 * np.log(cholesky.diagonal()).sum()
    whitening = dtrtri(cholesky, lower=True, overwrite_c=True)[0]
    return whitening.T @ whitening, log_det


def evaluate(model: LikelihoodModel, data: Floats, powers: Floats) -> Evaluation | None:
    """L for C̃ (patches, inputs), or None where M is not positive definite. With f = M⁻¹d,

    ∂L/∂D_b = Σ_patches tr[(M⁻¹ − f fᵀ) ∂M/∂D_b] − 2 fᵀP_b.
    """
    amplitudes, packed = model.amplitudes(powers), packing(model.inputs)
    value, blocks = 0.0, []
    through_mean, through_covariance = np.zeros((2, len(powers)))
    # ∂L/∂χ, which is contracted with χ once for all the blocks that share it.
    by_chi = np.zeros((len(model.chis), packed.length))
    for block, covariance in model.covariances(amplitudes):
        inverted = _inverse_and_log_det(covariance)
        if inverted is None:
            return None
        precision, log_det = inverted
        residuals = data[block.members] - block.noise - block.response @ powers
        blocks.append((precision, residuals))
        patches, f = len(residuals), residuals @ precision
        value += patches * log_det + np.vdot(f, residuals)
        by_covariance = packed.pack(patches * precision - np.dot(f.T, f)) * packed.twice
        by_chi[block.chi] += by_covariance * block.packed_scale
        through_covariance += block.chi_prime @ by_covariance
        through_mean -= 2 * f.sum(axis=0) @ block.response

    contracted = np.sum([chi @ x for chi, x in zip(model.chis, by_chi, strict=True)], axis=0)
    curvature = 2 * packing(len(powers)).unpack(contracted)
    through_covariance += curvature @ amplitudes
    # M does not depend on the bands that keep their fiducial power in it.
    fixed = ~model.follows_fit
    through_covariance[fixed] = 0
    curvature[fixed, :] = curvature[:, fixed] = 0
    return Evaluation(powers, float(value), through_mean + through_covariance, curvature, blocks)


def _chi_slope(chi: Floats, amplitudes: Floats) -> Floats:
    """∂χ(a, a)/∂a_b = 2 Σ_b′ χ(b, b′) a_b′: (bands, packed)."""
    from scipy.sparse import csr_array

    bands = len(amplitudes)
    values = np.tile(2 * amplitudes, bands)
    columns = packing(bands).index.ravel()
    row_starts = bands * np.arange(bands + 1)
    return csr_array((values, columns, row_starts), shape=(bands, len(chi))) @ chi


def _block_derivatives(
    response: Floats, slopes: Floats, precision: Floats, residuals: Floats
) -> SecondDerivatives:
    """One block's terms, for `slopes` M_b = ∂M/∂D_b (bands, inputs, inputs). For each patch,

    Hessian = 2 (P_b + M_b f)ᵀ M⁻¹ (P_b′ + M_b′ f) − tr(M_b M⁻¹ M_b′ M⁻¹),
    Fisher = P_bᵀ M⁻¹ P_b′ + ½ tr(M_b M⁻¹ M_b′ M⁻¹).
    """
    bands, patches = len(slopes), len(residuals)
    f = precision @ residuals.T
    relative = (slopes.reshape(-1, len(f)) @ precision).reshape(slopes.shape)
    trace = patches * (relative.reshape(bands, -1) @ relative.mT.reshape(bands, -1).T)
    weighted_response, slopes_f = precision @ response, slopes @ f
    of_mean = patches * response.T @ weighted_response
    mixed = slopes_f.sum(axis=2) @ weighted_response
    of_covariance = slopes_f.reshape(bands, -1) @ (precision @ slopes_f).reshape(bands, -1).T
    return SecondDerivatives(
        hessian=2 * (of_mean + mixed + mixed.T + of_covariance) - trace,
        fisher=of_mean + trace / 2,
        chi2=float((residuals.T * f).sum()),
    )


def derivatives(model: LikelihoodModel, point: Evaluation) -> SecondDerivatives:
    """The second derivatives of L, which cost ten times as much as the first."""
    amplitudes, packed = model.amplitudes(point.powers), packing(model.inputs)
    hessian, fisher, chi2 = point.curvature.copy(), np.zeros_like(point.curvature), 0.0
    # Blocks that share a χ come one after another.
    current_chi, chi_slope = None, np.zeros(0)
    for block, (precision, residuals) in zip(model.blocks, point.blocks, strict=True):
        if block.chi != current_chi:
            current_chi = block.chi
            chi_slope = _chi_slope(model.chis[block.chi], amplitudes)
        slopes = chi_slope * block.packed_scale + block.chi_prime
        slopes[~model.follows_fit] = 0
        terms = _block_derivatives(block.response, packed.unpack(slopes), precision, residuals)
        hessian += terms.hessian
        fisher += terms.fisher
        chi2 += terms.chi2
    return SecondDerivatives(hessian, fisher, chi2)


def _inverse_fisher(model: LikelihoodModel, powers: Floats) -> Floats:
    """Of all the bands. Inside M, none is below a tenth of its configured power."""
    patches = max(block.members.max() for block in model.blocks) + 1
    no_data = np.zeros((patches, model.inputs))
    point = evaluate(model, no_data, np.maximum(powers, 0.1 * model.fiducial))
    if point is None:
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


def _bfgs_update(inverse_hessian: Floats, moved: Floats, turned: Floats) -> Floats:
    """H → (1 − s yᵀ/sᵀy) H (1 − y sᵀ/sᵀy) + s sᵀ/sᵀy, for a step s that `moved` the powers and
    `turned` the gradient by y.
    """
    product = moved @ turned
    if product <= 0:
        return inverse_hessian
    mixing = np.eye(len(moved)) - np.outer(moved, turned) / product
    return mixing @ inverse_hessian @ mixing.T + np.outer(moved, moved) / product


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
        if _is_last(2 * step, inverse_hessian):
            break
        lower = _descend(model, data, point, step)
        if lower is None:
            break
        moved, turned = lower.powers - point.powers, lower.gradient - point.gradient
        inverse_hessian = _bfgs_update(inverse_hessian, moved, turned)
        point = lower
    return point


def _minimise(
    model: LikelihoodModel, data: Floats, point: Evaluation
) -> tuple[Floats, SecondDerivatives, bool]:
    """Newton's method, with Fisher scoring where L is not convex."""
    for _ in range(MAX_ITERATIONS):
        local = derivatives(model, point)
        convex = not is_singular(local.hessian)
        hessian = local.hessian if convex else 2 * local.fisher
        step = -solve(hessian, point.gradient[:, None])[:, 0]
        if convex and _is_last(step, inverse(local.fisher)):
            return point.powers + step, local, True
        lower = _descend(model, data, point, step)
        if lower is None:
            break
        point = lower
    return point.powers, local, False


def _starting_point(model: LikelihoodModel, data: Floats, start: Floats) -> Evaluation | None:
    """At `start`, or if M is not positive definite there, with its lowest bands raised."""
    if not np.isfinite(start).all():
        return None
    raised = np.maximum(start, model.fiducial / 2)
    return evaluate(model, data, start) or evaluate(model, data, raised)


def fit(model: LikelihoodModel, data: Floats, start: Floats, guess: Floats) -> Solution:
    """The fit to C̃ (patches, inputs). `guess` is roughly the covariance of all the bands."""
    reported = model.reported
    # With negative powers L can fall without limit toward a singular M. Such a fit fails.
    with suppress(np.linalg.LinAlgError):
        point = _starting_point(model, data, start)
        if point is not None:
            near = _approach(model, data, point, guess)
            powers, local, converged = _minimise(model, data, near)
            covariance = inverse(local.fisher)[np.ix_(reported, reported)]
            return Solution(powers[reported], covariance, local.chi2, converged)
    bins = len(reported)
    return Solution(np.full(bins, np.nan), np.full((bins, bins), np.nan), np.nan, False)


def _errors(covariances: Floats) -> Floats:
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    return np.sqrt(np.where(variances > 0, variances, np.nan))


class Likelihood(Estimator):
    """Fits C̃ (sets, patches, inputs), starting from the `gls` solution.

    Its errors are the paper's: the inverse Fisher matrix of independent, ideal patches. Given the
    `covariance` of `gls`, they are widened as overlaps and masks widen those.
    """

    def __init__(
        self, model: LikelihoodModel, weights: Weights, covariance: Covariance | None = None
    ) -> None:
        self._model, self._weights = model, weights
        self._reported = np.ix_(model.reported, model.reported)
        self._inflation, self.redundancy, self._chi2_scale = np.eye(len(model.reported)), 1.0, 1.0
        if covariance and (goodness := covariance.goodness):
            self._inflation = inflation(covariance.total, weights.guided)
            self.redundancy, self._chi2_scale = goodness.redundancy, goodness.scale

    @cached_property
    def _guess(self) -> Floats:
        return _inverse_fisher(self._model, self._model.fiducial)

    def _widened(self, covariances: Floats) -> Floats:
        return self._inflation @ covariances @ self._inflation.T

    def _fits(self, data: Floats) -> tuple[Estimates, Floats]:
        """The fits to each set, and their covariances (sets, bins, bins)."""
        starts = self._weights.powers(data)
        each = progress(zip(data, starts, strict=True), len(data), "fit")
        fits = [fit(self._model, one, start, self._guess) for one, start in each]
        values, covariances, chi2, converged = map(np.array, zip(*fits, strict=True))
        covariances = self._widened(covariances)
        chi2 = chi2 * self._chi2_scale
        probability = chi2_probability(chi2, self._weights.dof, self.redundancy)
        return Estimates(values, _errors(covariances), chi2, probability, converged), covariances

    def estimates(self, data: Floats, seeds: Seeds | None = None) -> Estimates:
        """The fit of all the patches to each set."""
        return self._fits(data)[0]

    def band_powers(self, data: Floats) -> BandPowers:
        """The fit of all the patches to one map's C̃ (patches, inputs)."""
        found, (covariance,) = self._fits(data[None])
        result = found.first(self._weights.forecast(covariance))
        return replace(result, chi2_expected=chi2_about_expected(result, at=result.values))

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectrum, with no data."""
        mean = self._weights.signal + self._weights.noise
        powers = self._weights.powers(mean[None])[0]
        covariance = _inverse_fisher(self._model, powers)[self._reported]
        return self._weights.forecast(self._widened(covariance))

    def patch_estimates(self, data: Floats) -> PatchEstimates:
        """The fit to each patch alone of one map's C̃ (patches, inputs)."""
        overall = self._weights.powers(data[None])[0]
        fits: dict[int, Solution] = {}
        # Each patch's covariance if the spectrum of all is the true one.
        at_overall = np.empty((len(data), *self._inflation.shape))
        for block in self._model.blocks:
            alone = self._model.alone(block)
            guess = _inverse_fisher(alone, overall)
            at_overall[block.members] = guess[self._reported]
            for patch in block.members:
                (start,) = self._weights.alone(patch).powers(data[None, patch, None])
                fits[patch] = fit(alone, data[patch, None], start, guess)
        in_order = [fits[patch] for patch in range(len(data))]
        values, covariances, _, converged = map(np.array, zip(*in_order, strict=True))
        return PatchEstimates(
            values=values,
            errors=_errors(covariances),
            converged=converged,
            scatter=_errors(at_overall),
            average=values.mean(axis=0),
            average_errors=_errors(self._widened(at_overall.sum(axis=0))) / len(data),
        )
