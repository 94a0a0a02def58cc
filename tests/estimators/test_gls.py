from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_scatter, threshold
from surveys import fitted, lumpy, modelled, small_survey

from gaborcl import Bins, Gaussian, Patch, TopHat
from gaborcl._analysis.basis import make_basis
from gaborcl._estimators.likelihood import estimator as likelihood
from gaborcl._estimators.limits.knox import knox_error
from gaborcl._estimators.results import checks
from gaborcl._estimators.results.statistics import statistics
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.bands import dl_per_cl

PATCH = Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=30))
BINS = Bins(edges=(2, 27, 52, 77, 102, 129))


class Study:
    def __init__(self):
        ells = np.arange(4, 128, 5)
        self.survey = small_survey([PATCH], nside=64, noise=8, pattern=lumpy, ells=ells)
        self.model, simulator, _, self.gls = fitted(self.survey, BINS)
        self.weights, self.data = self.model.weights, simulator.pseudo_cl(range(2000))
        tensors = self.model.tensors
        self.likelihood = likelihood.Likelihood(tensors, self.weights)


@pytest.fixture(scope="module")
def study():
    return Study()


@pytest.mark.slow
def test_gls_is_unbiased_with_honest_errors_even_where_noise_dominates(study):
    forecast, fits = study.gls.forecast(), study.gls.estimates(study.data)
    assert fits.converged.all() and (fits.values[:, -1] < 0).mean() > 0.2
    assert_scatter(fits.values, forecast.expected, forecast.errors, width=0.03)
    assert not checks.study_warnings(fits.values, forecast)


def test_chi2_has_its_degrees_of_freedom_and_its_probability(study):
    fits, dof = study.gls.estimates(study.data), study.gls.forecast().dof
    # Its scale comes from about 1000 other skies.
    spread = np.sqrt(1 / 2000 + 1 / 1000)
    assert abs(fits.chi2.mean() - dof) < threshold(1) * fits.chi2.std() * spread
    for level in (0.01, 0.1, 0.5, 0.9):
        limit = threshold(4) * np.sqrt(level * (1 - level)) * spread
        assert abs((fits.probability < level).mean() - level) < limit


def test_a_study_or_a_map_that_departs_from_the_model_is_named(study):
    forecast, values = study.gls.forecast(), study.gls.estimates(study.data).values
    values[:, 1] += 0.2 * forecast.errors[1]
    values[:, 3] = forecast.expected[3] + 1.2 * (values[:, 3] - forecast.expected[3])
    biased, scattered = checks.study_warnings(values, forecast)
    assert biased.count("ℓ") == scattered.count("ℓ") == 1
    assert "TT ℓ 27–51 (+0." in biased and "TT ℓ 77–101 (1." in scattered
    # The mean of 100 noise simulations is off by up to 0.1σ by chance, and that of 10000 is not.
    assert checks.study_warnings(values, forecast, 100) == [scattered]
    assert checks.study_warnings(values, forecast, 10_000) == [biased, scattered]
    spiked = study.data[0] + 12 * study.weights.sigma * (np.arange(25) == 12)
    assert "very improbable" in checks.map_findings(study.gls.band_powers(spiked)).failures[0]
    assert checks.map_findings(study.gls.band_powers(study.data[0])) == ([], [])
    assert not checks.resolution_warnings(forecast, Healpix(64))
    assert checks.resolution_warnings(forecast, Healpix(32))[0].count("TT ℓ") == 3


def test_the_likelihood_is_low_and_overconfident_in_the_first_bin(study):
    forecast = study.likelihood.forecast()
    fits = study.likelihood.estimates(study.data[:600])
    found = statistics(fits, forecast.expected)
    assert found.failed <= 6
    assert found.bias_sigma[0] < -threshold(1) / np.sqrt(600)
    assert found.errors[0] > 1.1 * forecast.errors[0]
    # Some of these start beside a singular M, from where a false minimum lies 10⁴σ away.
    assert (np.abs(fits.values - forecast.expected) < 20 * forecast.errors)[fits.converged].all()


@given(st.lists(st.floats(-300, 8000), min_size=5, max_size=5))
def test_gls_returns_any_band_powers_from_their_mean(study, powers):
    result = study.gls.band_powers(study.weights.noise + study.weights.response @ powers)
    np.testing.assert_allclose(result.values, powers, atol=1e-5)
    assert (result.errors > 0).all()


def test_windows_give_the_fit_to_any_spectrum(study):
    other = study.survey.cl[0] * (1.5 + np.sin(np.arange(129) / 7))
    result = study.gls.band_powers(study.weights.noise + study.model.kernel.values[:, 0] @ other)
    np.testing.assert_allclose(result.windows @ (other * dl_per_cl(128)), result.values, rtol=1e-5)
    np.testing.assert_allclose(result.windows.sum(axis=1), 1, rtol=1e-9)


def test_power_outside_the_bins_does_not_leak_in(study):
    model, (cl,) = (
        modelled(study.survey, Bins(edges=(40, 60, 80), shape="template")),
        study.survey.cl,
    )
    outside = (np.arange(129) < 40) | (np.arange(129) >= 80)
    mean = model.weights.noise + model.kernel.values[:, 0] @ (cl * (1 + 4 * outside))
    truth = (cl * dl_per_cl(128))[40:80].reshape(2, 20).mean(axis=1)
    np.testing.assert_allclose(model.weights.values(mean[None])[0], truth)


@pytest.mark.parametrize("name", ["gls", "likelihood"])
def test_a_fit_does_not_depend_on_its_batch(study, name):
    many, one = (getattr(study, name).estimates(d) for d in (study.data[:20], study.data[7:8]))
    for key, found in vars(one).items():
        np.testing.assert_allclose(vars(many)[key][7], found[0], rtol=1e-9)


@pytest.mark.parametrize("name", ["gls", "likelihood"])
def test_unusable_data_are_counted_as_failed(study, name):
    spoilt = study.data[:5].copy()
    spoilt[2, 0, 3] = np.nan
    fits = getattr(study, name).estimates(spoilt)
    assert fits.converged.tolist() == [True, True, False, True, True]
    found = statistics(fits, np.zeros(5))
    assert found.failed == 1
    np.testing.assert_allclose(found.mean, np.nanmean(fits.values, axis=0))


def test_a_fit_that_runs_out_of_iterations_says_so(study, monkeypatch):
    monkeypatch.setattr(likelihood, "MAX_ITERATIONS", 1)
    (failure,), _ = checks.map_findings(study.likelihood.band_powers(study.data[0]))
    assert "did not converge" in failure


def test_a_cross_spectrum_needs_no_noise_level():
    survey = small_survey(
        [Patch(lon=30, lat=60, window=Gaussian(fwhm_deg=40))], nside=32, cross=True
    )
    data = Simulator(survey, 1, make_basis(survey)).pseudo_cl(range(2000))
    doubled = tuple(c.with_variance(4 * c.variance) for c in survey.channels)
    weights = modelled(replace(survey, channels=doubled), Bins(edges=(2, 22, 42, 65))).weights
    values = weights.values(data)
    bias = (values.mean(axis=0) - weights.expected) / values.std(axis=0)
    assert np.abs(bias).max() < threshold(3) / np.sqrt(2000)


@pytest.mark.parametrize(("stokes", "cross"), [("I", False), ("IQU", False), ("IQU", True)])
def test_knox_error_is_right_for_the_whole_sky(stokes, cross):
    everywhere = [Patch(lon=0, lat=90, window=TopHat(radius_deg=180))]
    survey = small_survey(everywhere, stokes=stokes, ells=np.arange(2, 33), purify=False)
    survey = replace(survey, channels=survey.channels * (1 + cross), auto_spectra=not cross)
    model, _, _, estimator = fitted(survey, Bins(edges=range(10, 31, 2), shape="template"))
    # The formula averages the spectrum over each bin.
    np.testing.assert_allclose(
        knox_error(survey, model.weights.bands), estimator.forecast().errors, rtol=0.02
    )


WRONG = {
    "twice too high": lambda ell: 2 + 0 * ell,
    "tilted up in ℓ": lambda ell: 3 ** (ell / 256 - 0.5),
    "tilted down as a power": lambda ell: (
        3 ** -(np.log(np.maximum(ell, 2) / 64) / np.log(241 / 17))
    ),
}


@pytest.mark.parametrize("stokes", ["I", "IQU"])
@pytest.mark.parametrize("wrong", WRONG)
def test_a_maps_errors_do_not_follow_a_wrong_spectrum(wrong, stokes):
    patch, bins = Patch(lon=0, lat=90, window=TopHat(radius_deg=40)), Bins(edges=range(2, 251, 31))
    survey = small_survey([patch], nside=128, stokes=stokes, ells=np.arange(3, 256, 4))
    right, simulator = modelled(survey, bins), Simulator(survey, 1, make_basis(survey))
    model, _, _, estimator = fitted(
        replace(survey, cl=survey.cl * WRONG[wrong](np.arange(257))), bins
    )
    weights = model.weights.reported[:, 0]
    truth = np.sqrt((weights @ right.input_covariance(0) @ weights.T).diagonal())
    assert np.abs(estimator.forecast().errors / truth - 1).max() > 0.3
    errors = estimator.estimates(simulator.pseudo_cl(range(64))).errors
    np.testing.assert_allclose(np.median(errors, axis=0), truth, rtol=0.1)
