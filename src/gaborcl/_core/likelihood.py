"""The paper's estimator: minimise L = Σ_patches dᵀM⁻¹d + ln det M, with d = C̃ − Ñ − P D."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gaborcl._core.gls import MAX_ITERATIONS, TOLERANCE, Fits, fit_gls, unfitted
from gaborcl._core.linalg import inverse, packing, solve, unit_diagonal
from gaborcl._core.model import Model
from gaborcl._progress import progress
from gaborcl._types import Floats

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
        residuals = (data[block.members] - block.noise - block.response[:, :-1] @ powers) / scale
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
    bands, packed = len(powers), packing(len(model.ells))
    amplitudes = model.amplitudes(powers)
    gradient, hessian, fisher = np.zeros(bands), np.zeros((bands, bands)), np.zeros((bands, bands))
    chi2, chi, chi_slope = 0.0, -1, np.zeros(0)
    # Contracted with χ once for all the blocks that share it.
    chi_weights = np.zeros((len(model.chis), packed.length))
    curvature = np.zeros((bands, bands))
    for block, covariance in model.covariances(amplitudes):
        if block.chi != chi:
            chi, chi_slope = block.chi, _chi_slope(model.chis[block.chi], amplitudes)[:-1]
        count, response = len(block.members), block.response[:, :-1]
        precision = inverse(covariance)
        residuals = data[block.members] - block.noise - response @ powers
        f = precision @ residuals.T
        weight = packed.pack(count * precision - f @ f.T)
        slope = chi_slope * packed.outer(block.scale) + block.chi_prime[:-1]
        chi_weights[chi] += weight * packed.twice * packed.outer(block.scale)
        if block.broadening is not None:
            level = block.response @ amplitudes + block.noise_level
            slope += block.broadening * packed.outer(response.T, level)
            curvature += 2 * response.T @ packed.unpack(weight * block.broadening) @ response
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
        curvature += 2 * packing(bands + 1).unpack(tensor @ weight)[:-1, :-1]
    hessian += curvature * np.outer(model.follows_fit, model.follows_fit)
    return Derivatives(gradient, hessian, fisher, chi2)


def _minimise(model: Model, data: Floats, powers: Floats) -> tuple[Floats, Derivatives, bool]:
    """Newton's method with step halving, and Fisher scoring where L is not convex."""
    value = objective(model, data, powers)
    if not np.isfinite(value):
        powers = np.maximum(powers, model.bands.fiducial / 2)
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


def fit_likelihood(model: Model, data: Floats) -> Fits:
    """Fit each set of C̃ (sets, patches, inputs), starting from its `gls` solution."""
    starts = fit_gls(model, data).powers
    fits = unfitted(*starts.shape)
    for index, start in enumerate(progress(starts, len(starts), "likelihood, fit")):
        if not np.isfinite(start).all():
            continue
        # With negative powers L can fall without limit toward a singular M. Such a fit fails.
        with suppress(np.linalg.LinAlgError):
            fits.powers[index], local, converged = _minimise(model, data[index], start)
            fits.covariance[index], fits.chi2[index] = inverse(local.fisher), local.chi2
            fits.converged[index] = converged
    return fits
