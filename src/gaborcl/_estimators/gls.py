"""`gls`: fixed weights take each pair's C̃ to its band powers, and a last step fits those.

That step averages them, if there is one pair of channels, or else fits the CMB and the foregrounds.
Both steps take the pairs' band `powers` (pairs, bins), and their C̃ as `spectra` (patches, pairs,
inputs), which χ² may read. In `fits`, both have a first axis of sets.
"""

import numpy as np

from gaborcl._estimators.average.fit import AverageFit
from gaborcl._estimators.band_powers.pair_weights import make_pair_weights
from gaborcl._estimators.band_powers.weights import inflation
from gaborcl._estimators.interface import Estimator, Seeds
from gaborcl._estimators.joint.step import JointStep
from gaborcl._estimators.model import Model
from gaborcl._estimators.results.band_powers import BandPowers, Estimates, PatchEstimates
from gaborcl._estimators.results.checks import Findings
from gaborcl._estimators.results.fit import Fit, GlsFit
from gaborcl._estimators.results.pairs import fitted_foregrounds
from gaborcl._moments.linalg import outer
from gaborcl._types import Floats


class Gls(Estimator):
    def __init__(self, model: Model) -> None:
        self._model, self.pair_weights, self.sampled = model, model.pair_weights, model.covariance
        self.step: AverageFit | JointStep
        if model.joint:
            # A forecast needs no simulations of the sources, so they wait for data.
            self.step = JointStep(
                model.survey, self.pair_weights, model.covariance, lambda: model.source_spectra
            )
        else:
            self.step = AverageFit(model.weights, self.pair_weights, model.covariance)
        self.redundancy = self.step.redundancy

    def forecast(self) -> BandPowers:
        return self.step.configured.cmb

    @property
    def configured(self) -> GlsFit:
        return self.step.configured

    def _fit(self, data: Floats) -> GlsFit:
        (spectra,) = self.pair_weights.with_noise(data[None])
        return self.step.fit(self.pair_weights.powers(spectra[None])[0], spectra)

    def band_powers(self, data: Floats) -> BandPowers:
        return self._fit(data).cmb

    def checked_fit(self, data: Floats) -> tuple[GlsFit, Findings]:
        fit = self._fit(data)
        return fit, self.step.findings(fit)

    def calibration_findings(self, fit: Fit) -> Findings:
        assert isinstance(fit, GlsFit)
        of_channels = isinstance(self.step, JointStep) and self.step.calibration_warnings(fit)
        return Findings(of_channels, []) if of_channels else super().calibration_findings(fit)

    def estimates(self, data: Floats, seeds: Seeds | None = None) -> Estimates:
        spectra = self.pair_weights.with_noise(data)
        return self.step.fits(self.pair_weights.powers(spectra), spectra, seeds)

    def patch_estimates(self, data: Floats) -> PatchEstimates:
        """Each patch's pairs, through weights of its own and then the linear map of the fit to all.
        Their errors come from M₀, for the sky of that fit.
        """
        model, fit, configured = self._model, self._fit(data), self.step.configured
        foregrounds = fitted_foregrounds(model.survey, fit)
        of_all = fit.values - self.pair_weights.pair_bands.expected(foregrounds)
        values, guided = [], []
        for patch, spectra in enumerate(data):
            weights = model.weights.alone(patch)
            moments = (model.kernel.alone(patch), model.noise.by_channel[patch, None])
            filtering = model.filtering and model.filtering.alone(patch)
            own = make_pair_weights(model.survey, model.common, *moments, weights, filtering)
            (powers,) = own.powers(own.with_noise(spectra[None, None]))
            powers -= own.pair_bands.expected(foregrounds)
            values.append(fit.cmb.values + np.tensordot(fit.matrix, powers - of_all))
            guided.append(weights.guided)
        # The last step widens each patch's errors as it does those of all.
        covariances = np.array(guided) * outer(
            _errors(configured.guided) / model.weights.guided_errors
        )
        for_this_sky = _errors(fit.guided) / _errors(configured.guided)
        scatter = _errors(covariances) * for_this_sky
        widen = inflation(model.covariance.total, configured.guided)
        average = _errors(widen @ covariances.sum(axis=0) @ widen.T) * for_this_sky / len(data)
        return PatchEstimates(
            values=np.array(values),
            errors=np.sqrt(scatter**2 + fit.from_priors),
            converged=np.full(len(data), fit.cmb.converged),
            scatter=scatter,
            average=np.mean(values, axis=0),
            average_errors=np.sqrt(average**2 + fit.from_priors),
        )


def _errors(covariances: Floats) -> Floats:
    return np.sqrt(np.einsum("...bb->...b", covariances))
