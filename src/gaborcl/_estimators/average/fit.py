"""Generalised least squares with fixed weights: one linear estimator for realisations and maps."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gaborcl._estimators.average.input_errors import (
    added_growth,
    input_scatter,
    input_signal,
    signal_share,
)
from gaborcl._estimators.band_powers.weights import Weights, blockwise
from gaborcl._estimators.results.band_powers import BandPowers, Estimates, PatchEstimates
from gaborcl._estimators.results.errors import ErrorModel, SmoothSky
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._moments.linalg import root, solve
from gaborcl._types import Floats, Ints

_BATCH_VALUES = 2**21


@dataclass(frozen=True)
class Covariance:
    """The covariance of the reported band powers for the configured spectra, as its signal,
    signal–noise and noise `parts` (3, bins, bins).

    `accuracy` is the uncertainty of each error, as a fraction of it, and `probes` the numbers of
    skies and of noise maps behind it (2, bins). Both are zero where the covariance is exact.
    """

    parts: Floats
    accuracy: Floats
    probes: Ints
    goodness: Goodness


def band_powers(
    weights: Weights, values: Floats, covariance: Floats, fit: Estimates | None = None
) -> BandPowers:
    """The result of one `fit` to pseudo-spectra, or without one the forecast."""
    bands, noise = weights.bands, np.tensordot(weights.reported, weights.level)
    # No noise is subtracted from crossed maps. Here the two count as equally noisy.
    crossed = noise.any() and not weights.noise.any()
    return BandPowers(
        lmin=bands.lmin,
        lmax=bands.lmax,
        spectrum=bands.spectrum,
        values=values,
        covariance=covariance,
        windows=weights.windows,
        expected=weights.expected,
        noise=noise,
        noise_by_map=np.tile(noise, (2 if crossed else 1, 1)),
        chi2=float(fit.chi2[0]) if fit else np.nan,
        dof=weights.dof,
        probability=float(fit.probability[0]) if fit else np.nan,
        converged=bool(fit.converged[0]) if fit else True,
    )


def inflation(weights: Weights, covariance: Covariance) -> Floats:
    """L such that the true covariance is L C Lᵀ, where C is the one that M₀ would give."""
    guided = weights.guided_covariance(weights.reported).sum(axis=0)
    return root(covariance.parts.sum(axis=0)) @ root(guided, invert=True)


def patch_weights(weights: Weights) -> Floats:
    """The W of each patch fitted alone: (bands, patches, data)."""
    solved = blockwise(weights.precision, weights.response).mT
    return solve(solved @ weights.response, solved).transpose(1, 0, 2)


def patch_powers(weights: Weights, data: Floats) -> Floats:
    """All the bands (patches, bands) of each patch alone, for one map's C̃ (patches, data)."""
    return np.einsum("bpd,pd->pb", patch_weights(weights), data - weights.noise)


class Gls:
    """Fits C̃ (sets, patches, spectra × inputs)."""

    def __init__(self, weights: Weights, covariance: Covariance) -> None:
        self._weights, self._covariance = weights, covariance
        self.redundancy = covariance.goodness.redundancy
        self.model = ErrorModel(
            weights.bands,
            self.forecast(),
            covariance.parts,
            share=signal_share(weights),
            added_growth=partial(added_growth, weights),
        )

    def _chi2(self, data: Floats, sky: SmoothSky) -> Floats:
        """dᵀM⁻¹d of the residuals, with M₀ scaled to each sky's smooth fit."""
        weights = self._weights
        signal = input_signal(weights, sky)
        departure = np.moveaxis(data - weights.noise, 0, -1) - signal
        residuals = departure - weights.response @ np.tensordot(weights.matrix, departure)
        residuals /= input_scatter(weights, signal)
        chi2 = (residuals * blockwise(weights.precision, residuals)).sum(axis=(0, 1))
        return chi2 * self._covariance.goodness.scale

    def estimates(self, data: Floats) -> Estimates:
        """The fit of all the patches to each set. It fails only if the data are not finite."""
        if len(data) > (size := max(1, _BATCH_VALUES // data[0].size)):
            parts = [
                self.estimates(data[start : start + size]) for start in range(0, len(data), size)
            ]
            return Estimates.joined(parts)
        finite = np.asarray(np.isfinite(data).all(axis=(1, 2)))
        data = np.where(finite[:, None, None], data, self._weights.signal + self._weights.noise)
        values, failed = self._weights.values(data), np.where(finite, 0, np.nan)
        sky = self.model.smooth_sky(values)
        chi2, errors = self._chi2(data, sky) + failed, self.model.errors(sky)
        probability = self._covariance.goodness.probability(chi2)
        return Estimates(
            values + failed[:, None], errors + failed[:, None], chi2, probability, finite
        )

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectra, with no data."""
        return band_powers(
            self._weights, self._weights.expected, self._covariance.parts.sum(axis=0)
        )

    def band_powers(self, data: Floats) -> BandPowers:
        """The fit of all the patches to one map's C̃ (patches, data)."""
        return self.model.band_powers(self.estimates(data[None]))

    def patch_estimates(self, data: Floats) -> PatchEstimates:
        """The fit to each patch alone. Its errors come from M₀, at the smooth fit of all."""
        weights, reported = self._weights, self._weights.bands.reported
        values = patch_powers(weights, data)[:, reported]
        covariances = weights.guided_covariance(patch_weights(weights)[reported])
        scale = self.band_powers(data).errors / self.forecast().errors
        errors = np.sqrt(np.einsum("pbb->pb", covariances)) * scale
        widen = inflation(weights, self._covariance)
        average = (
            np.sqrt((widen @ covariances.sum(axis=0) @ widen.T).diagonal()) * scale / len(data)
        )
        converged = np.ones(len(data), bool)
        return PatchEstimates(values, errors, converged, errors, values.mean(axis=0), average)
