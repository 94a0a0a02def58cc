"""Iterated generalised least squares: solve (PᵀM⁻¹P) D = PᵀM⁻¹(C̃ − Ñ), update M(D), repeat."""

from dataclasses import dataclass

import numpy as np

from gaborcl._core.linalg import inverse, solve
from gaborcl._core.model import Model
from gaborcl._types import Floats, Ints

# A fit has converged when no band moves by more than this many σ.
TOLERANCE = 1e-4
MAX_ITERATIONS = 100

_PLAIN_ITERATIONS = 6
_BATCH_ELEMENTS = 2**20


@dataclass(frozen=True)
class Fits:
    """Fits to several data sets, over all bands: D (sets, bands) in µK², its covariance with the
    patches taken as independent (sets, bands, bands), χ² of the inputs and convergence (sets,).
    """

    powers: Floats
    covariance: Floats
    chi2: Floats
    converged: Ints


@dataclass(frozen=True)
class NormalEquations:
    """PᵀM⁻¹P, PᵀM⁻¹d and dᵀM⁻¹d, summed over patches, for residuals d = C̃ − Ñ − P D."""

    fisher: Floats
    score: Floats
    chi2: Floats


def normal_equations(model: Model, data: Floats, powers: Floats) -> NormalEquations:
    """The equations at `powers` (sets, bands) for C̃ (sets, patches, inputs)."""
    sets, bands = powers.shape
    fisher, score, chi2 = np.zeros((sets, bands, bands)), np.zeros((sets, bands)), np.zeros(sets)
    for block, covariance in model.covariances(model.amplitudes(powers, floor=True)):
        response = block.response[:, :-1]
        residuals = data[:, block.members] - (block.noise + powers @ response.T)[:, None]
        stacked = np.broadcast_to(response, (sets, *response.shape))
        right = np.concatenate([stacked, residuals.transpose(0, 2, 1)], axis=2)
        solved = solve(covariance, right)
        fisher += len(block.members) * response.T @ solved[..., :bands]
        score += solved[..., bands:].sum(axis=2) @ response
        chi2 += (right[..., bands:] * solved[..., bands:]).sum(axis=(1, 2))
    return NormalEquations(fisher, score, chi2)


def fisher_matrix(model: Model, powers: Floats) -> Floats:
    """PᵀM⁻¹P at `powers` (bands,), summed over patches."""
    return np.asarray(normal_equations(model, model.noise[None], powers[None]).fisher[0])


def band_windows(model: Model, powers: Floats) -> Floats:
    """∂D_b/∂C_ℓ = (PᵀM⁻¹P)⁻¹PᵀM⁻¹K at `powers`: (bands, lmax + 1)."""
    response = np.zeros_like(model.bands.spectra[:-1])
    for block, covariance in model.covariances(model.amplitudes(powers, floor=True)):
        response += len(block.members) * solve(covariance, block.response[:, :-1]).T @ block.kernel
    return solve(fisher_matrix(model, powers), response)


def unfitted(sets: int, bands: int) -> Fits:
    """Room for `sets` fits, none of which has converged."""
    return Fits(
        np.full((sets, bands), np.nan),
        np.full((sets, bands, bands), np.nan),
        np.full(sets, np.nan),
        np.zeros(sets, bool),
    )


def _aitken(step: Floats, previous: Floats) -> Floats:
    """The factor that sums a geometric series of steps, which speeds creep and ends cycles."""
    ratio = (step * previous).sum(axis=1) / (previous**2).sum(axis=1)
    return np.asarray(1 / (1 - np.clip(ratio, -3, 0.95)))[:, None]


def fit_gls(model: Model, data: Floats) -> Fits:
    """Fit each set of C̃ (sets, patches, inputs). Each stops on its own, whatever its batch."""
    fits = unfitted(len(data), model.bands.count)
    fits.powers[:] = model.bands.fiducial
    batch = max(16, _BATCH_ELEMENTS // len(model.ells) ** 2)
    usable = np.flatnonzero(np.isfinite(data).all(axis=(1, 2)))
    fits.powers[np.setdiff1d(np.arange(len(data)), usable)] = np.nan
    for start in range(0, len(usable), batch):
        active = usable[start : start + batch]
        previous = np.zeros((len(active), model.bands.count))
        for iteration in range(MAX_ITERATIONS):
            equations = normal_equations(model, data[active], fits.powers[active])
            covariance = inverse(equations.fisher)
            step = (covariance @ equations.score[..., None])[..., 0]
            sigma = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
            done = (np.abs(step) < TOLERANCE * sigma).all(axis=1)
            if iteration >= _PLAIN_ITERATIONS and iteration % 3 == 0:
                step *= _aitken(step / sigma, previous / sigma)
            fits.powers[active] += step
            fits.covariance[active], fits.chi2[active] = covariance, equations.chi2
            fits.converged[active] = done
            active, previous = active[~done], step[~done]
            if not len(active):
                break
    return fits
