"""`qml`: D̂ = F⁻¹(q − ⟨q⟩ of the noise), with q_b = ½ tᵀC⁻¹ C_b C⁻¹t at the configured spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.covariance.goodness_skies import new_skies
from gaborcl._estimators.interface import Estimator, Seeds
from gaborcl._estimators.qml.choice import band_weights, choose_filter
from gaborcl._estimators.qml.dense import DenseFilter
from gaborcl._estimators.qml.modes import Modes
from gaborcl._estimators.qml.moments import band_sums
from gaborcl._estimators.qml.per_m import RingFilter, RingModes
from gaborcl._estimators.qml.plan import Design, obstacle
from gaborcl._estimators.qml.residuals import Residuals
from gaborcl._estimators.results.band_powers import (
    BandPowers,
    Estimates,
    forecast_of,
    windows_on_dl,
)
from gaborcl._estimators.results.errors import ErrorModel
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bands, Bins, make_bands
from gaborcl._survey.fields import pairs
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import TopHat, kernel_width
from gaborcl._types import Floats

# The skies measure each residual's scatter as well as χ², and cost little beside the filter.
_LEAST_SKIES = 512


@dataclass(frozen=True)
class QmlModel:
    """All that is fixed before any data. `weights` are the reported rows of F⁻¹, and `parts` the
    signal, signal–noise and noise terms of the covariance (3, bins, bins).
    """

    bands: Bands
    filter: DenseFilter | RingFilter
    weights: Floats
    response: Floats
    parts: Floats
    residuals: Residuals
    goodness: Goodness

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectra, with no data."""
        noise = self.weights @ band_sums(self.bands, self.residuals.level)
        return forecast_of(
            self.bands,
            expected=np.tensordot(self.response, self.bands.cl),
            covariance=self.parts.sum(axis=0),
            windows=windows_on_dl(self.response),
            noise=noise,
            # No noise is subtracted from crossed maps.
            maps=2 if noise.any() and not self.residuals.noise.any() else 1,
            dof=self.residuals.dof,
        )


class Qml(Estimator):
    """Fits maps (channels, Stokes parameters, pixels, sets), in µK."""

    def __init__(self, survey: Survey, model: QmlModel) -> None:
        self._survey, self._model = survey, model
        self._filtered = model.filter.on(survey)
        self._forecast = model.forecast()
        self._errors = ErrorModel(model.bands, self._forecast, model.parts)
        self.redundancy = model.goodness.redundancy

    def spectra(self, maps: Floats) -> Floats:
        """½ tᵀC⁻¹ (∂C/∂C_ℓ) C⁻¹t: (sets, spectra, lmax + 1)."""
        survey, sets = self._survey, maps.shape[-1]
        # The last axis has each set's real part, then its imaginary part.
        products = np.zeros((*survey.cl.shape, 2 * sets))
        by_m: Sequence[Modes | RingModes] = self._model.filter.modes
        for modes, y in zip(by_m, self._filtered(maps), strict=True):
            # The filtered a_ℓm are Wᵀy: (channels, components, ℓ, 2 × sets).
            rows = modes.rows.reshape(-1, y.shape[1]).astype(float)
            alm = (rows @ y.view(float)).reshape(len(y), len(modes.rows), -1, 2 * sets)
            if "B" in survey.components:
                # The modes hold iB.
                alm.view(complex)[:, -1] *= -1j
            first, last = alm[0], alm[-1]
            for (a, b), out in zip(pairs(survey.stokes), products[:, modes.m :], strict=True):
                out += first[a] * last[b]
                if a != b:
                    out += first[b] * last[a]
        summed = products[..., ::2] + products[..., 1::2]
        return np.moveaxis(summed, -1, 0) / 2

    def fit(self, spectra: Floats) -> tuple[Floats, Floats, Floats]:
        """Filtered spectra's band powers and errors (sets, bins), and the terms of their χ²."""
        model = self._model
        values = band_sums(model.bands, spectra - model.residuals.noise) @ model.weights.T
        sky = self._errors.smooth_sky(values)
        errors = self._errors.errors(sky)
        squares = model.residuals.squares(spectra, sky.factors, errors / self._forecast.errors)
        return values, errors, squares

    def estimates(self, maps: Floats, seeds: Seeds | None = None) -> Estimates:
        """The fit to each set. It fails only if the data are not finite."""
        goodness = self._model.goodness
        finite = np.asarray(np.isfinite(maps).all(axis=(0, 1, 2)))
        values, errors, squares = self.fit(self.spectra(np.where(finite, maps, 0)))
        chi2 = squares.sum(axis=(1, 2)) * goodness.scale
        for found in (values, errors, chi2):
            found[~finite] = np.nan
        return Estimates(values, errors, chi2, goodness.probability(chi2), finite)

    def forecast(self) -> BandPowers:
        return self._model.forecast()

    def band_powers(self, maps: Floats) -> BandPowers:
        """The fit to one set of maps (channels, Stokes parameters, pixels)."""
        return self._errors.band_powers(self.estimates(maps[..., None]))


def _calibrated(simulator: Simulator, model: QmlModel) -> QmlModel:
    """With the scatter of the residuals, and the distribution of χ², that simulated skies show."""
    qml = Qml(simulator.survey, model)
    spectra = []
    count = max(new_skies(prod(simulator.shape)), _LEAST_SKIES)
    for columns, filled in simulator.chunks(range(count)):
        maps = simulator.skies(columns, Stream.CALIBRATION_SKY)
        simulator.add_noise(maps, columns, Stream.CALIBRATION_NOISE)
        spectra.append(qml.spectra(maps)[filled])
    _, _, squares = qml.fit(np.concatenate(spectra))
    # A bin of one multipole has no residual but rounding.
    is_bin_edge = np.isin(model.residuals.edges, model.bands.edges)
    is_whole_bin = is_bin_edge[:-1] & is_bin_edge[1:]
    total = np.where(is_whole_bin, np.inf, squares.sum(axis=0))
    # Each sky is judged by the scatter of the others, as a map will be.
    of_others = (total - squares) / (len(squares) - 1)
    chi2 = (squares / of_others).sum(axis=(1, 2))
    residuals = replace(model.residuals, variance=total / len(squares))
    return replace(model, residuals=residuals, goodness=Goodness.of(chi2, residuals.dof))


def make_qml(simulator: Simulator, bins: Bins) -> QmlModel:
    """The estimator of the simulator's survey. Its skies serve only to calibrate χ²."""
    survey = simulator.survey
    bands = make_bands(bins, survey.stokes, survey.cl, survey.ells)
    design = Design.of(survey, bands.reported_count)
    if reason := obstacle(design):
        # A disc on a pole is planned as unmasked, and its maps may yet lack some pixels.
        raise InputError(f"qml {reason} Or give the maps' holes as a mask, so that it iterates.")
    chosen, moments = choose_filter(survey, bands, design)
    weights = band_weights(bands, moments)
    response = np.tensordot(weights, moments.response, 1)
    parts = weights @ moments.covariance @ weights.T
    width = kernel_width(TopHat(radius_deg=min(np.degrees(design.radius), 180)))
    residuals = Residuals.of(bands, moments, width)
    unscaled = Goodness(residuals.dof, scale=1, redundancy=1, power=1, centre=0, width=1)
    model = QmlModel(bands, chosen, weights, response, (parts + parts.mT) / 2, residuals, unscaled)
    return _calibrated(simulator, model)
