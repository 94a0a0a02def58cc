"""The joint fit of the CMB and the foregrounds, on Wishart draws of the whole sky."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from wishart import WholeSky

from gaborcl._errors import InputError
from gaborcl._estimators.joint.fit import JointFit
from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.scatter import prior_draws
from gaborcl._estimators.joint.step import joint_findings
from gaborcl._estimators.joint.weights import JointWeights
from gaborcl._estimators.results.fit import UNMEASURED
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.foregrounds import Foreground, Foregrounds

LMAX, EDGES = 110, (20, 27, 40, 55, 70, 90, 110)
GHZ, UK_ARCMIN = (27, 93, 145, 280), (20, 3, 3, 12)
CMB = {"TT": 1500, "TE": -10, "EE": 0.5, "BB": 0.004, "TB": 0, "EB": 0}
SKIES = 256
PRIORS = (("dust.index", 0.05), ("sync.index", 0.1))


def component(name, sed, pivot, index, bb, slope):
    amplitudes = (("TT", 100 * bb), ("TE", 4 * bb), ("EE", 2 * bb), ("BB", bb))
    slopes = tuple((spectrum, slope) for spectrum, _ in amplitudes)
    return Foreground(name, sed, pivot, index, 20, 0, amplitudes, slopes)


DUST = component("dust", "greybody", 353, 1.54, 28, -0.2)
SYNC = component("sync", "power_law", 23, -3, 5, -0.9)
BOTH = Foregrounds((DUST, SYNC), 0.1, PRIORS)


@cache
def sky(stokes="QU", ghz=GHZ, foregrounds=BOTH, autos=True):
    cl = np.zeros((len(SPECTRA[stokes]), LMAX + 1))
    cl[:, 2:] = np.outer([CMB[name] for name in SPECTRA[stokes]], 1 / dl_per_cl(LMAX)[2:])
    noise = np.outer(np.radians(np.array(UK_ARCMIN[: len(ghz)]) / 60) ** 2, np.ones(LMAX + 1))
    return WholeSky(stokes, cl, ghz, noise, EDGES, foregrounds, autos=autos)


@cache
def joint(whole):
    return whole.joint()


@cache
def simulated(whole):
    return whole.source_spectra(SKIES)


def fit(whole, data):
    return joint(whole).fit(simulated(whole), data)


def fits(whole, data, draws=None):
    found, bins = joint(whole).fits(simulated(whole), data, draws), len(whole.model.cmb_response)
    return found.of_columns(slice(bins)), found.of_columns(slice(bins, None))


def assert_unit_pulls(pulls):
    """Each column's mean and variance, to 4.5σ: at most 60 columns give few false alarms.

    The variance's own is 2/n for n Gaussian pulls, and at most as much again from the simulations
    behind the errors.
    """
    count = len(pulls)
    assert (np.abs(pulls.mean(axis=0)) < 4.5 / np.sqrt(count)).all()
    assert (np.abs(np.log(pulls.var(axis=0))) < 4.5 * np.sqrt(2 / count + 2 / SKIES)).all()


def assert_uniform(probability):
    for level in (0.05, 0.5, 0.95):
        sampling = np.sqrt(level * (1 - level) * (1 / len(probability) + 1 / SKIES))
        assert abs((probability < level).mean() - level) < 4 * sampling


def test_the_check_of_the_pulls_can_fail():
    pulls = np.random.default_rng(0).normal(size=(200, 10))
    assert_unit_pulls(pulls)
    for wrong in (1.6 * pulls, pulls / 1.6, pulls + 0.4):
        with pytest.raises(AssertionError):
            assert_unit_pulls(wrong)


@pytest.mark.parametrize(("stokes", "autos"), [("I", True), ("QU", False), ("IQU", True)])
def test_the_forecast_is_the_inverse_of_a_dense_fisher_matrix(stokes, autos):
    whole = sky(stokes, autos=autos)
    values, widths = BOTH.values(stokes), BOTH.widths(stokes)
    slopes = [
        whole.measured(whole.total(whole.cl + d))
        for d in whole.model.pair_bands.bands.derivatives()[whole.model.pair_bands.bands.reported]
    ]
    slopes = [slope - whole.measured(whole.total()) for slope in slopes]
    count = len(slopes)
    for step in 1e-5 * np.eye(len(values))[widths > 0]:
        moved = (BOTH.with_values(stokes, values + sign * step) for sign in (1, -1))
        high, low = (whole.measured(whole.total(foregrounds=one)) for one in moved)
        slopes.append((high - low) / 2e-5)
    lower = np.linalg.cholesky(whole.covariance().dense())
    white = np.linalg.solve(lower, np.reshape(slopes, (len(slopes), -1)).T)
    priors = np.concatenate([np.zeros(count), widths[widths > 0] ** -2])
    errors = np.sqrt(np.linalg.inv(white.T @ white + np.diag(priors)).diagonal())
    result = joint(whole).configured
    np.testing.assert_allclose(result.cmb.errors, errors[:count], rtol=1e-3)
    # The weights count on no more than 10⁻⁵ of the sky cancelling. TT's noise is far below that,
    # which would give the indices to better than 0.003.
    widening = result.parameters.errors / errors[count:]
    np.testing.assert_allclose(widening[errors[count:] > 0.003], 1, rtol=1e-2)
    assert (widening > 0.99).all() and (result.parameters.errors[widening > 1.01] < 0.01).all()
    np.testing.assert_allclose(result.parts.sum(axis=0), whole.measured(whole.total()), atol=1e-9)


@pytest.mark.parametrize(
    "whole",
    [("QU",), ("QU", GHZ, BOTH, False), ("IQU", (90, 90, 90), None), ("I", (90,) * 3, None, False)],
    ids=["all pairs", "crossed", "splits", "crossed splits"],
)
def test_realisations_scatter_as_forecast_and_their_chi2_is_calibrated(whole):
    whole, count = sky(*whole), 300
    model, forecast = whole.model, joint(whole).configured.cmb
    draws = prior_draws(model, 1, range(count)) * model.user_priors
    cmb, parameters = fits(whole, whole.draw(count, 1), draws)
    assert cmb.converged.all()
    assert_unit_pulls((cmb.values - forecast.expected) / forecast.errors)
    assert_unit_pulls((parameters.values - model.fiducial[model.free]) / parameters.errors)
    assert_uniform(cmb.probability)


def test_a_map_and_a_realisation_get_the_same_fit():
    data = sky().draw(3, 7)
    cmb, parameters = fits(sky(), data)
    for n, result in enumerate(fit(sky(), one) for one in data):
        for many, one in ((cmb, result.cmb), (parameters, result.parameters)):
            np.testing.assert_allclose(one.values, many.values[n], atol=1e-4 * one.errors.min())
            np.testing.assert_allclose(one.errors, many.errors[n], rtol=1e-4)
        assert result.cmb.probability == pytest.approx(cmb.probability[n], rel=1e-3)


def test_windows_and_errors_hold_with_unequal_windows_and_another_covariance():
    whole, rng = sky(), np.random.default_rng(2)
    bands = whole.model.pair_bands
    tilts = 1 + 1e-3 * rng.normal(size=(len(bands.windows), 1, 1, LMAX + 1))
    model = JointModel(replace(bands, windows=bands.windows * tilts), BOTH, whole.passbands)
    weights = JointWeights(model)
    exact = np.diag(rng.uniform(1, 2, len(weights.matrix)))
    estimator = JointFit(weights, whole.covariance(), exact)
    forecast, cl = estimator.configured.cmb, whole.cl * (1 + np.arange(LMAX + 1) / 200)
    data = model.pair_bands.expected(cl + BOTH.spectra("QU", whole.passbands, LMAX))
    mean = forecast.windows @ (cl * dl_per_cl(LMAX)).ravel()
    np.testing.assert_allclose(
        np.tensordot(weights.matrix, data - model.configured), mean, atol=1e-9
    )
    result = estimator.fit(simulated(whole), data).cmb
    own_mean = result.windows @ (cl * dl_per_cl(LMAX)).ravel()
    np.testing.assert_allclose((result.values - own_mean) / result.errors, 0, atol=1e-3)
    priors = weights.sensitivity.priors[0, : len(exact)]
    np.testing.assert_allclose(forecast.covariance, exact + priors @ priors.T, atol=1e-9)


def test_splits_have_the_noise_of_their_weighted_mean():
    whole = sky("QU", (90, 90, 90), None)
    noise = 1 / (1 / whole.noise[::2]).sum(axis=0)
    found = joint(whole).configured.cmb.noise.reshape(3, -1)
    np.testing.assert_allclose(found, [noise, noise, 0 * noise], rtol=1e-4)


def other_sky(brighter):
    dust = component("dust", "greybody", 353, 1.8, 28 * brighter, -0.7)
    return Foregrounds((dust, component("sync", "power_law", 23, -2.6, 15, -0.3)), -0.2)


@pytest.mark.parametrize("brighter", [100, 0.3])
def test_maps_far_from_the_configured_sky_get_its_values_and_errors(brighter):
    whole, true_sky = (
        sky(foregrounds=replace(BOTH, priors=())),
        sky(foregrounds=other_sky(brighter)),
    )
    data, best = true_sky.draw(100, 3), joint(true_sky).configured
    cmb, parameters = fits(whole, data)
    assert cmb.converged.all()
    assert_uniform(cmb.probability)
    assert_unit_pulls((cmb.values - best.cmb.expected) / cmb.errors)
    assert_unit_pulls((parameters.values - best.parameters.fiducial) / parameters.errors)
    # Each error is from the simulations, and the same ones serve all the maps.
    np.testing.assert_allclose(cmb.errors.mean(axis=0), best.cmb.errors, 4 / np.sqrt(2 * SKIES))
    # A map's smooth sky is known to about 10% in power, and to 25% in its square.
    variances = np.mean([fit(whole, one).covariance.variances for one in data[:6]], axis=0)
    np.testing.assert_allclose(variances, true_sky.covariance().variances, rtol=1.1 / 6**0.5)


def test_a_sky_with_no_foregrounds_has_fair_probabilities_and_names_what_it_cannot_measure():
    whole, empty = sky(), sky(foregrounds=None)
    data = empty.draw(200, 6)
    cmb, _ = fits(whole, data)
    assert cmb.converged.all()
    assert_uniform(cmb.probability)
    assert_unit_pulls((cmb.values - joint(empty).configured.cmb.expected) / cmb.errors)
    parameters = fit(whole, data[0]).parameters
    unmeasured = np.array(parameters.problems) == UNMEASURED
    assert unmeasured.any() and np.isnan(parameters.values[unmeasured]).all()
    assert "amplitude" not in " ".join(np.array(parameters.names)[unmeasured])
    assert parameters.warnings()[0].startswith("The data do not measure ")


def test_an_infinite_width_removes_a_default_prior():
    faint = Foregrounds((DUST, component("sync", "power_law", 23, -3, 1e-3, -0.9)))
    free = replace(faint, priors=(("sync.index", np.inf),))
    held, loose = (joint(sky(foregrounds=one)).configured.parameters for one in (faint, free))
    index = held.names.index("sync.index")
    assert held.problems[index] == UNMEASURED and np.isnan(held.errors[index])
    assert not loose.problems[index] and loose.errors[index] > 1


def test_a_wrong_model_and_a_failed_null_test_are_told():
    whole = sky()
    varying = replace(BOTH, components=(replace(DUST, index_variance=0.5), SYNC))
    result = fit(whole, whole.draw(1, 4, whole.total(foregrounds=varying))[0])
    assert result.cmb.converged
    assert "does not describe the maps" in joint_findings(result).failures[0]
    splits = sky("IQU", (90, 90, 90), None)
    gains = np.repeat([1, 1, 1.02], 3)
    data = splits.draw(1, 4, splits.total() * np.outer(gains, gains))[0]
    assert "fail the null test" in joint_findings(fit(splits, data)).failures[0]


def test_a_varying_index_is_fitted_when_it_is_freed():
    varying = replace(BOTH, components=(replace(DUST, index_variance=0.02), SYNC))
    whole = sky(foregrounds=replace(BOTH, priors=(*PRIORS, ("dust.index_variance", np.inf))))
    cmb, parameters = fits(whole, whole.draw(100, 8, whole.total(foregrounds=varying)))
    variance = whole.model.names.index("dust.index_variance")
    assert_unit_pulls((cmb.values - joint(whole).configured.cmb.expected) / cmb.errors)
    assert_unit_pulls(((parameters.values - 0.02) / parameters.errors)[:, [variance]])
    assert_uniform(cmb.probability)


def test_a_set_that_is_not_finite_fails_alone():
    data = sky().draw(2, 5)
    data[0, 0, 0] = np.nan
    both, second = fits(sky(), data)[0], fits(sky(), data[1:])[0]
    assert both.converged.tolist() == [False, True]
    assert np.isnan(both.values[0]).all()
    np.testing.assert_allclose(both.values[1], second.values[0], atol=1e-9)


def test_degenerate_parameters_are_named_and_the_cmb_is_still_given():
    # Two channels see one ratio of the dust's brightness, which its index or temperature can give.
    fixed = Foregrounds((DUST,), 0, (("dust.index", np.inf),))
    free = replace(fixed, priors=(*fixed.priors, ("dust.kelvin", np.inf)))
    result, known = (joint(sky("QU", (93, 353), one)).configured for one in (free, fixed))
    assert result.parameters.warnings()[0] == (
        "The foreground parameter dust.index cannot be told from dust.kelvin; "
        "a prior on dust.kelvin in foregrounds.priors would settle that."
    )
    assert np.isnan(result.parameters.errors).tolist() == [False] * 4 + [True] * 2
    np.testing.assert_allclose(result.cmb.errors, known.cmb.errors, rtol=1e-4)
    assert result.cmb.dof == known.cmb.dof


def test_one_frequency_cannot_tell_the_cmb_from_dust_without_priors():
    with pytest.raises(InputError, match=r"CMB's TT cannot be told from .*prior on .*amplitude.TT"):
        JointWeights(sky("I", (353, 353), Foregrounds((DUST,))).model)
    priors = (("dust.amplitude.TT", 10.0), ("dust.slope.TT", 0.1), ("dust.index", np.inf))
    known = joint(sky("I", (353, 353), Foregrounds((DUST,), 0, priors))).configured
    (problem,) = filter(None, known.parameters.problems)
    assert problem.startswith("does not change")
