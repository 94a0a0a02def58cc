from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_scatter, threshold
from surveys import lumpy, small_survey

from gaborcl import Bins, Gaussian, Patch
from gaborcl._core import gls
from gaborcl._core.bands import dl_per_cl
from gaborcl._core.build import analytic_model
from gaborcl._core.estimate import Estimator
from gaborcl._core.knox import knox_error
from gaborcl._core.polar import polar_basis
from gaborcl._core.simulate import Simulator
from gaborcl._core.statistics import statistics
from gaborcl._core.windows import TopHat

PATCH = Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=30))
SURVEY = small_survey([PATCH], nside=64, noise=8, pattern=lumpy, ells=np.arange(4, 128, 5))
MODEL = analytic_model(SURVEY, Bins(edges=(2, 27, 52, 77, 102, 129)))


@pytest.fixture(scope="module")
def data():
    return Simulator(SURVEY, 1, polar_basis(SURVEY)).pseudo_cl(range(2000))


def test_gls_is_unbiased_with_honest_errors_even_where_noise_dominates(data):
    estimator = Estimator(MODEL, "gls")
    forecast, fits = estimator.forecast(), estimator.estimates(data)
    assert fits.converged.all()
    assert (fits.values[:, -1] < 0).mean() > 0.2
    # Weights that follow the fit cost a second-order bias and width, for bins of few modes.
    assert_scatter(fits.values, forecast.expected, forecast.errors, bias=0.03, width=0.03)


def test_chi2_has_its_degrees_of_freedom_and_runs_low_once_weights_follow_the_fit(data):
    estimator = Estimator(MODEL, "gls")
    at_truth = gls.normal_equations(MODEL, data, np.tile(estimator.asymptote, (len(data), 1)))
    step = np.linalg.solve(at_truth.fisher, at_truth.score[..., None])[..., 0]
    chi2, dof = at_truth.chi2 - (step * at_truth.score).sum(axis=1), estimator.forecast().dof
    assert abs(chi2.mean() - dof) < threshold(1) * chi2.std() / np.sqrt(len(data))
    # These bands are barely measured, so a high fit and the floor both enlarge M.
    assert 0.85 * dof < estimator.estimates(data).chi2.mean() < chi2.mean()


def test_the_likelihood_is_low_and_overconfident_in_the_first_bin(data):
    estimator = Estimator(MODEL, "likelihood")
    forecast = estimator.forecast()
    found = statistics(estimator.estimates(data[:600]), forecast.expected)
    assert found.failed <= 6
    assert found.bias_sigma[0] < -threshold(1) / np.sqrt(600)
    assert found.errors[0] > 1.1 * forecast.errors[0]


@given(st.lists(st.floats(-300, 8000), min_size=5, max_size=5))
def test_gls_returns_any_band_powers_from_their_mean(powers):
    mean = MODEL.noise + MODEL.blocks[0].response[:, :-1] @ powers
    result = Estimator(MODEL, "gls").band_powers(mean)
    np.testing.assert_allclose(result.values, powers, atol=1e-5)
    assert result.chi2 < 1e-12


def test_windows_give_the_fit_to_any_spectrum():
    other = SURVEY.cl * (1.5 + np.sin(np.arange(129) / 7))
    result = Estimator(MODEL, "gls").band_powers(MODEL.noise + MODEL.blocks[0].kernel @ other)
    np.testing.assert_allclose(result.windows @ (other * dl_per_cl(128)), result.values, rtol=1e-5)
    np.testing.assert_allclose(result.windows.sum(axis=1), 1, rtol=1e-9)


def test_power_outside_the_bins_does_not_leak_in():
    model = analytic_model(SURVEY, Bins(edges=(40, 60, 80), shape="template"))
    outside = (np.arange(129) < 40) | (np.arange(129) >= 80)
    result = Estimator(model, "gls").band_powers(
        model.noise + model.blocks[0].kernel @ (SURVEY.cl * (1 + 4 * outside))
    )
    np.testing.assert_allclose(
        result.values, (SURVEY.cl * dl_per_cl(128))[40:80].reshape(2, 20).mean(axis=1)
    )


@pytest.mark.parametrize("name", ["gls", "likelihood"])
def test_a_fit_does_not_depend_on_its_batch(data, name):
    estimator = Estimator(MODEL, name)
    np.testing.assert_allclose(
        estimator.estimates(data[:20]).values[7],
        estimator.estimates(data[7:8]).values[0],
        rtol=1e-9,
    )


@pytest.mark.parametrize("name", ["gls", "likelihood"])
def test_unusable_data_are_counted_as_failed(data, name):
    spoilt = data[:5].copy()
    spoilt[2, 0, 3] = np.nan
    fits = Estimator(MODEL, name).estimates(spoilt)
    assert fits.converged.tolist() == [True, True, False, True, True]
    found = statistics(fits, np.zeros(5))
    assert found.failed == 1
    np.testing.assert_allclose(found.mean, np.nanmean(fits.values, axis=0))


def test_a_fit_that_runs_out_of_iterations_says_so(data, monkeypatch):
    estimator = Estimator(MODEL, "gls")
    monkeypatch.setattr(gls, "MAX_ITERATIONS", 1)
    assert not estimator.band_powers(data[0]).converged


def test_a_cross_spectrum_needs_no_noise_level():
    survey = small_survey(
        [Patch(lon=30, lat=60, window=Gaussian(fwhm_deg=40))], nside=32, cross=True
    )
    bins, data = Bins(edges=(2, 22, 42, 65)), Simulator(survey, 1).pseudo_cl(range(2000))
    doubled = tuple(replace(c, variance=4 * c.variance) for c in survey.channels)
    estimator = Estimator(analytic_model(replace(survey, channels=doubled), bins), "gls")
    found = statistics(estimator.estimates(data), estimator.forecast().expected)
    assert np.abs(found.bias_sigma).max() < 0.03 + threshold(3) / np.sqrt(2000)


def test_knox_error_is_right_for_the_whole_sky():
    survey = small_survey(
        [Patch(lon=0, lat=90, window=TopHat(radius_deg=180))], ells=np.arange(2, 33)
    )
    model = analytic_model(survey, Bins(edges=range(10, 31, 2), shape="template"))
    # The formula averages the spectrum over each bin.
    np.testing.assert_allclose(
        knox_error(survey, model.bands), Estimator(model, "gls").forecast().errors, rtol=0.02
    )
