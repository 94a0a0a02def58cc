"""`qml`: D̂ = F⁻¹(q − ⟨q⟩ of the noise), with q_b = ½ tᵀC⁻¹ C_b C⁻¹t at the configured spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.covariance import calibration_skies
from gaborcl._estimators.errors import ErrorModel
from gaborcl._estimators.goodness import Goodness
from gaborcl._estimators.qml.dense import DenseFilter, DenseModes
from gaborcl._estimators.qml.modes import Modes
from gaborcl._estimators.qml.moments import band_sums
from gaborcl._estimators.qml.per_m import RingFilter, RingModes, ring_filter
from gaborcl._estimators.qml.pixel_noise import filter_floors
from gaborcl._estimators.qml.plan import Design, check_qml
from gaborcl._estimators.qml.residuals import Residuals
from gaborcl._estimators.results import BandPowers, Estimates, windows_on_dl
from gaborcl._moments.linalg import inverse, is_singular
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
        bands, expected = self.bands, np.tensordot(self.response, self.bands.cl)
        return BandPowers(
            lmin=bands.lmin,
            lmax=bands.lmax,
            spectrum=bands.spectrum,
            values=expected,
            covariance=self.parts.sum(axis=0),
            windows=windows_on_dl(self.response),
            expected=expected,
            noise=self.weights @ band_sums(bands, self.residuals.level),
            chi2=np.nan,
            dof=self.residuals.dof,
            probability=np.nan,
            converged=True,
        )


class Qml:
    """Fits maps (channels, Stokes parameters, pixels, sets), in µK."""

    def __init__(self, survey: Survey, model: QmlModel) -> None:
        self._survey, self._model, self._filtered = survey, model, model.filter.on(survey)
        self._errors = ErrorModel(model.bands, model.forecast().expected, model.parts)
        self.redundancy = model.goodness.redundancy

    def spectra(self, maps: Floats) -> Floats:
        """½ tᵀC⁻¹ (∂C/∂C_ℓ) C⁻¹t: (sets, spectra, lmax + 1)."""
        survey, sets = self._survey, maps.shape[-1]
        found = np.zeros((*survey.cl.shape, 2 * sets))
        modes: Sequence[Modes | RingModes] = self._model.filter.modes
        for own, y in zip(modes, self._filtered(maps), strict=True):
            rows = own.rows.reshape(-1, y.shape[1]).astype(float)
            alm = (rows @ y.view(float)).reshape(len(y), len(own.rows), -1, 2 * sets)
            if "B" in survey.components:
                alm.view(complex)[:, -1] *= -1j
            for (a, b), out in zip(pairs(survey.stokes), found[:, own.m :], strict=True):
                out += alm[0, a] * alm[-1, b]
                if a != b:
                    out += alm[0, b] * alm[-1, a]
        return np.asarray(np.moveaxis(found[..., ::2] + found[..., 1::2], -1, 0) / 2)

    def fit(self, spectra: Floats) -> tuple[Floats, Floats, Floats]:
        """Filtered spectra's band powers, the factors of their smooth fit, and the terms of χ²."""
        model = self._model
        values = band_sums(model.bands, spectra - model.residuals.noise) @ model.weights.T
        factors = self._errors.factors(values)
        return values, factors, model.residuals.squares(spectra, factors)

    def estimates(self, maps: Floats) -> Estimates:
        """The fit to each set. It fails only if the data are not finite."""
        goodness, finite = self._model.goodness, np.asarray(np.isfinite(maps).all(axis=(0, 1, 2)))
        values, factors, squares = self.fit(self.spectra(np.where(finite, maps, 0)))
        failed = np.where(finite, 0, np.nan)
        chi2 = squares.sum(axis=(1, 2)) * goodness.scale + failed
        errors = self._errors.errors(factors) + failed[:, None]
        return Estimates(values + failed[:, None], errors, chi2, goodness.probability(chi2), finite)

    def realisations(
        self, simulator: Simulator, indices: range, *, fixed_sky: bool = False
    ) -> Estimates:
        """The fits to the same maps as `Simulator.pseudo_cl` takes."""
        chunks = simulator.maps(indices, fixed_sky=fixed_sky)
        return Estimates.joined(
            [Estimates.joined([self.estimates(maps)], filled) for maps, filled in chunks]
        )

    def forecast(self) -> BandPowers:
        return self._model.forecast()

    def band_powers(self, maps: Floats) -> BandPowers:
        """The fit to one set of maps (channels, Stokes parameters, pixels)."""
        fit = self.estimates(maps[..., None])
        factors = self._errors.factors(np.nan_to_num(fit.values))[0]
        return replace(
            self.forecast(),
            values=fit.values[0],
            covariance=self._errors.covariance(factors),
            chi2=float(fit.chi2[0]),
            probability=float(fit.probability[0]),
            converged=bool(fit.converged[0]),
        )


def _calibrated(simulator: Simulator, model: QmlModel) -> QmlModel:
    """With the scatter of the residuals, and the distribution of χ², that simulated skies show."""
    qml, spectra = Qml(simulator.survey, model), []
    count = max(calibration_skies(prod(simulator.shape)), _LEAST_SKIES)
    for columns, filled in simulator.chunks(range(count)):
        maps = simulator.skies(columns, Stream.CALIBRATION_SKY)
        simulator.add_noise(maps, columns, Stream.CALIBRATION_NOISE)
        spectra.append(qml.spectra(maps)[filled])
    squares = qml.fit(np.concatenate(spectra))[2]
    # A bin of one multipole has no residual but rounding.
    whole = np.isin(model.residuals.edges, model.bands.edges)
    total = np.where(whole[1:] & whole[:-1], np.inf, squares.sum(axis=0))
    # Each sky is judged by the scatter of the others, as a map will be.
    chi2 = (squares * (len(squares) - 1) / (total - squares)).sum(axis=(1, 2))
    residuals = replace(model.residuals, variance=total / len(squares))
    return replace(model, residuals=residuals, goodness=Goodness.of(chi2, residuals.dof))


def make_qml(simulator: Simulator, bins: Bins) -> QmlModel:
    """The estimator of the simulator's survey. Its skies serve only to calibrate χ²."""
    survey = simulator.survey
    bands = make_bands(bins, survey.stokes, survey.cl, survey.ells)
    check_qml(design := Design.of(survey, bands.reported_count))
    made: DenseFilter | RingFilter
    if design.per_m:
        made, moments = ring_filter(survey, bands, filter_floors(survey, bands))
    else:
        dense = DenseModes(survey, bands, filter_floors(survey, bands))
        made, moments = dense.filter, dense.moments()
    if is_singular(fisher := band_sums(bands, moments.response)):
        raise InputError(
            f"qml cannot tell the bins (ℓ = {bands.lmin[0]} to {bands.lmax[-1]}) apart on this "
            "patch. Use fewer, wider bins that end before the beam does."
        )
    weights = inverse(fisher)[bands.reported]
    width = kernel_width(TopHat(radius_deg=min(np.degrees(design.radius), 180)))
    residuals = Residuals.of(bands, moments, width)
    response, parts = (
        np.tensordot(weights, moments.response, 1),
        weights @ moments.covariance @ weights.T,
    )
    unscaled = Goodness(residuals.dof, 1, 1, 1, 0, 1)
    model = QmlModel(bands, made, weights, response, (parts + parts.mT) / 2, residuals, unscaled)
    return _calibrated(simulator, model)
