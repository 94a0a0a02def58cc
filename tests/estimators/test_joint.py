"""The joint fit of the CMB and the foregrounds, on Wishart draws of the whole sky."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from wishart import WholeSky

from gaborcl._errors import InputError
from gaborcl._estimators.joint import Joint, JointCovariance, JointWeights, prior_draws
from gaborcl._estimators.pair_model import PairModel
from gaborcl._io import store
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.foregrounds import Foreground, Foregrounds

LMAX, EDGES = 110, (20, 27, 40, 55, 70, 90, 110)
GHZ, UK_ARCMIN = (27, 93, 145, 280), (20, 3, 3, 12)
CMB = {"TT": 1500, "TE": -10, "EE": 0.5, "BB": 0.004, "TB": 0, "EB": 0}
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
def joint(whole_sky):
    return whole_sky.joint(256)


def assert_unit_pulls(pulls):
    """Each column's mean and scatter, to 4.5σ: at most 60 columns give few false alarms."""
    count = len(pulls)
    spread = np.maximum((pulls**2).std(axis=0), np.sqrt(2))
    assert (np.abs(pulls.mean(axis=0)) < 4.5 / np.sqrt(count)).all()
    assert (np.abs(pulls.var(axis=0) - 1) < 4.5 * spread / np.sqrt(count)).all()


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
    result = whole.joint(8).configured
    np.testing.assert_allclose(result.cmb.errors, errors[:count], rtol=1e-3)
    np.testing.assert_allclose(result.parameters.errors, errors[count:], rtol=1e-2)
    np.testing.assert_allclose(result.parts.sum(axis=0), whole.measured(whole.total()), atol=1e-9)


@pytest.mark.parametrize(
    "whole",
    [("QU",), ("QU", GHZ, BOTH, False), ("IQU", (90, 90, 90), None), ("I", (90,) * 3, None, False)],
    ids=["all pairs", "crossed", "splits", "crossed splits"],
)
def test_realisations_scatter_as_forecast_and_their_chi2_is_calibrated(whole):
    whole, count = sky(*whole), 600
    estimator = joint(whole)
    cmb, parameters = estimator.fits(
        whole.draw(count, 1), prior_draws(whole.model, 1, range(count))
    )
    forecast = estimator.forecast()
    assert cmb.converged.all()
    assert_unit_pulls((cmb.values - forecast.expected) / forecast.errors)
    assert_unit_pulls(
        (parameters.values - whole.model.fiducial[whole.model.free]) / parameters.errors
    )
    for level in (0.05, 0.5):
        sampling = np.sqrt(level * (1 - level) * (1 / count + 1 / 256))
        assert abs((cmb.probability < level).mean() - level) < 4 * sampling


def test_windows_and_errors_hold_with_unequal_windows_and_another_covariance(tmp_path):
    whole, rng = sky(), np.random.default_rng(2)
    bands = whole.model.pair_bands
    tilts = 1 + 1e-3 * rng.normal(size=(len(bands.windows), 1, 1, LMAX + 1))
    model = PairModel(replace(bands, windows=bands.windows * tilts), BOTH, whole.passbands)
    weights = JointWeights(model)
    exact = np.diag(rng.uniform(1, 2, len(weights.matrix)))
    covariance = JointCovariance.calibrated(weights, whole.covariance(), whole.draw(8, 0), exact)
    store.save(tmp_path / "c.npz", covariance)
    estimator = Joint(weights, store.load(tmp_path / "c.npz", JointCovariance))
    forecast, cl = estimator.forecast(), whole.cl * (1 + np.arange(LMAX + 1) / 200)
    data = model.pair_bands.expected(cl + BOTH.spectra("QU", whole.passbands, LMAX))
    mean = forecast.windows @ (cl * dl_per_cl(LMAX)).ravel()
    np.testing.assert_allclose(
        np.tensordot(weights.matrix, data - model.configured), mean, atol=1e-9
    )
    np.testing.assert_allclose(estimator.estimates(data[None]).values[0], mean, atol=1e-6)
    priors = weights.gain.priors[: len(exact)]
    np.testing.assert_allclose(forecast.covariance, exact + priors @ priors.T, atol=1e-9)


def test_splits_have_the_noise_of_their_weighted_mean():
    whole = sky("QU", (90, 90, 90), None)
    noise = 1 / (1 / whole.noise[::2]).sum(axis=0)
    found = joint(whole).forecast().noise.reshape(3, -1)
    np.testing.assert_allclose(found, [noise, noise, 0 * noise], rtol=1e-4)


@pytest.mark.parametrize(
    ("brighter", "maps"), [(100, 6), pytest.param(0.3, 20, marks=pytest.mark.slow)]
)
def test_maps_far_from_the_configured_sky_get_its_values_and_errors(brighter, maps):
    loose = replace(BOTH, priors=())
    dust = component("dust", "greybody", 353, 1.8, 28 * brighter, -0.7)
    sync = component("sync", "power_law", 23, -2.6, 15, -0.3)
    truth = Foregrounds((dust, sync), -0.2)
    whole, true_sky = sky(foregrounds=loose), sky(foregrounds=truth)
    results = [joint(whole).fit(data) for data in true_sky.draw(maps, 3)]
    best = true_sky.joint(8).configured
    assert not any(result.warnings() for result in results)
    # A map's smooth sky is known to about 10% in power, and to 25% in its square.
    for part, centre in (("cmb", best.cmb.expected), ("parameters", best.parameters.fiducial)):
        values = np.array([getattr(result, part).values for result in results])
        errors = np.array([getattr(result, part).errors for result in results])
        assert_unit_pulls((values - centre) / errors)
        np.testing.assert_allclose(
            errors.mean(axis=0), getattr(best, part).errors, rtol=0.45 / maps**0.5
        )
    variances = np.mean([result.covariance.variances for result in results], axis=0)
    np.testing.assert_allclose(variances, true_sky.covariance().variances, rtol=1.1 / maps**0.5)


def test_a_wrong_model_and_a_failed_null_test_are_told():
    whole = sky()
    varying = replace(BOTH, components=(replace(DUST, index_variance=0.5), SYNC))
    result = joint(whole).fit(whole.draw(1, 4, whole.total(foregrounds=varying))[0])
    assert result.cmb.converged
    assert "does not describe the maps" in result.warnings()[0]
    splits = sky("IQU", (90, 90, 90), None)
    gains = np.repeat([1, 1, 1.02], 3)
    data = splits.draw(1, 4, splits.total() * np.outer(gains, gains))[0]
    assert "fail the null test" in joint(splits).fit(data).warnings()[0]


def test_a_set_that_is_not_finite_fails_alone():
    data = sky().draw(2, 5)
    data[0, 0, 0] = np.nan
    fits = joint(sky()).estimates(data)
    assert fits.converged.tolist() == [False, True]
    assert np.isnan(fits.values[0]).all()
    np.testing.assert_allclose(fits.values[1], joint(sky()).estimates(data[1:]).values[0])


def test_degenerate_parameters_are_named_and_the_cmb_is_still_given():
    # Two channels see one ratio of the dust's brightness, which its index or temperature can give.
    free = Foregrounds((DUST,), 0, (("dust.kelvin", np.inf),))
    result = sky("QU", (93, 353), free).joint(8).configured
    fixed = sky("QU", (93, 353), Foregrounds((DUST,))).joint(8).configured
    assert result.parameters.warnings()[0] == (
        "dust.index cannot be told from dust.kelvin; "
        "a prior on dust.kelvin in foregrounds.priors would settle that."
    )
    assert np.isnan(result.parameters.errors).tolist() == [False] * 4 + [True] * 2
    np.testing.assert_allclose(result.cmb.errors, fixed.cmb.errors, rtol=1e-4)
    assert result.cmb.dof == fixed.cmb.dof


def test_one_frequency_cannot_tell_the_cmb_from_dust_without_priors():
    with pytest.raises(InputError, match=r"CMB's TT cannot be told from .*prior on .*amplitude.TT"):
        JointWeights(sky("I", (353, 353), Foregrounds((DUST,))).model)
    known = Foregrounds((DUST,), 0, (("dust.amplitude.TT", 10.0), ("dust.slope.TT", 0.1)))
    (problem,) = filter(None, JointWeights(sky("I", (353, 353), known).model).problems)
    assert problem.startswith("does not change")
