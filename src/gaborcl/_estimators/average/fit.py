"""The last step of `gls` for one pair of channels: the mean of each spectrum's orders, with errors
that follow the map's own power, and a χ² of the inputs.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gaborcl._estimators.average.input_errors import (
    added_growth,
    input_scatter,
    input_signal,
    signal_share,
)
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights, blockwise
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.results.band_powers import BandPowers, Estimates
from gaborcl._estimators.results.checks import Findings, map_findings
from gaborcl._estimators.results.errors import ErrorModel, SmoothSky
from gaborcl._estimators.results.fit import GlsFit
from gaborcl._moments.linalg import outer, ratio
from gaborcl._survey.splits import equivalent_splits
from gaborcl._types import Floats

_BATCH_VALUES = 2**21


class AverageFit:
    def __init__(self, weights: Weights, pair_weights: PairWeights, covariance: Covariance) -> None:
        assert covariance.goodness is not None
        self._weights, self._goodness, self._pairs = weights, covariance.goodness, covariance.pairs
        self._pair_bands, self._matrix = pair_weights.pair_bands, pair_weights.averaging
        self.redundancy = self._goodness.redundancy
        self._forecast = weights.forecast(covariance.total)
        excess = self._pair_bands.split_excess
        self.model = ErrorModel(
            weights.bands,
            self._forecast,
            covariance.parts,
            share=signal_share(weights),
            added_growth=partial(added_growth, weights),
            leak=self._pair_bands.leak_by_bin,
            splits=1 if excess is None else equivalent_splits(excess[0]),
        )

    def _chi2(self, data: Floats, sky: SmoothSky) -> Floats:
        """dᵀM⁻¹d of the residuals of the mean C̃, with M₀ scaled to each sky's smooth fit."""
        weights = self._weights
        signal = input_signal(weights, sky)
        departure = np.moveaxis(data - weights.noise, 0, -1) - signal
        residuals = departure - weights.response @ np.tensordot(weights.matrix, departure)
        residuals /= input_scatter(weights, signal)
        chi2 = (residuals * blockwise(weights.precision, residuals)).sum(axis=(0, 1))
        return chi2 * self._goodness.scale

    def _fits(self, powers: Floats, spectra: Floats) -> Estimates:
        weights, finite = self._weights, np.asarray(np.isfinite(powers).all(axis=(1, 2)))
        data = self._pair_bands.pairing.averaged(spectra)
        data[~finite] = weights.signal + weights.noise
        values = np.tensordot(powers, self._matrix, ((1, 2), (1, 2)))
        values[~finite] = weights.expected
        sky, failed = self.model.smooth_sky(values), np.where(finite, 0, np.nan)
        chi2, errors = self._chi2(data, sky) + failed, self.model.errors(sky) + failed[:, None]
        probability = self._goodness.probability(chi2)
        return Estimates(values + failed[:, None], errors, chi2, probability, finite)

    def fits(self, powers: Floats, spectra: Floats, seeds: object = None) -> Estimates:
        """A fit fails only if its data are not finite."""
        size = max(1, _BATCH_VALUES // spectra[0].size)
        batches = (slice(start, start + size) for start in range(0, len(powers), size))
        return Estimates.joined([self._fits(powers[sets], spectra[sets]) for sets in batches])

    def _pair_covariance(self, mean: BandPowers) -> PairCovariance:
        """That of the orders, scaled to give their `mean` its errors."""
        bins, pairing = self._matrix.shape[2], self._pair_bands.pairing
        if self._pairs is None:
            return PairCovariance.of_dense(mean.covariance, bins)
        unscaled = np.sqrt(self._pairs.sandwich(self._matrix).diagonal())
        return self._pairs.times(
            ratio(mean.errors, unscaled).reshape(-1, bins)[pairing.spectrum_of]
        )

    @cached_property
    def configured(self) -> GlsFit:
        expected = self._pair_bands.expected(self._weights.bands.cl)
        return GlsFit(
            self._forecast,
            values=expected,
            parts=expected[None],
            covariance=self._pair_covariance(self._forecast),
            matrix=self._matrix,
            guided=self._weights.guided,
        )

    def fit(self, powers: Floats, spectra: Floats) -> GlsFit:
        cmb = self.model.band_powers(self._fits(powers[None], spectra[None]))
        covariance = self._pair_covariance(cmb)
        guided = self._weights.guided * outer(cmb.errors / self._forecast.errors)
        return replace(
            self.configured, cmb=cmb, values=powers, covariance=covariance, guided=guided
        )

    def findings(self, fit: GlsFit) -> Findings:
        return map_findings(fit.cmb)
