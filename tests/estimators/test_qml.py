import re
from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pytest
from dense_fisher import optimal_covariance
from dense_modes import noise_covariance, sky_covariance
from montecarlo import assert_scatter, threshold
from surveys import holes, lumpy, small_survey

from gaborcl._analysis.basis import make_basis
from gaborcl._errors import InputError
from gaborcl._estimators.limits.bound import error_bound
from gaborcl._estimators.qml import plan
from gaborcl._estimators.qml.dense import DenseFilter
from gaborcl._estimators.qml.estimator import Qml, QmlModel, make_qml
from gaborcl._estimators.qml.per_m import RingFilter
from gaborcl._io import store
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.bands import Bins, dl_per_cl
from gaborcl._survey.fields import pairs
from gaborcl._survey.windows import Gaussian, Patch, TopHat

BINS = Bins(edges=(2, 12, 22, 30))


def disc(lat, radius_deg=28):
    return [Patch(lon=20, lat=lat, window=TopHat(radius_deg=radius_deg))]


def dust(nside, pixels):
    x, y, z = hp.pix2vec(nside, pixels)
    return np.array([np.exp(2 * x) * np.sin(7 * y), np.cos(9 * z + x), x * np.sin(8 * y)])


def lacking_polarisation(nside, pixels):
    return np.array([holes(nside, pixels), holes(nside, pixels, 90)])


def northern_band(nside, pixels):
    z = hp.pix2vec(nside, pixels)[2]
    return holes(nside, pixels) * (z > 0.7) * (z < 0.95)


def some_perfect(nside, pixels):
    return lumpy(nside, pixels) * (pixels % 3 > 0)


def radial(nside, pixels):
    return 1 + 8 * hp.pix2vec(nside, pixels)[0] ** 2 + 8 * hp.pix2vec(nside, pixels)[1] ** 2


ROUGH = {"mask": holes, "pattern": lumpy}
OPTIMAL = {
    "everything": {
        "patches": disc(30),
        "stokes": "IQU",
        "mask": lacking_polarisation,
        "pattern": lumpy,
        "qu": 0.4,
        "templates": [dust],
        "remove_dipole": True,
    },
    "no B": {"patches": disc(-90), "stokes": "QU", "bb": 0, "noise": 0.05, **ROUGH},
    "footprint": {"patches": None, "mask": northern_band, "pattern": lumpy},
    "past the far pole": {"patches": disc(-20, 178), "nside": 8, "lmax": 22, **ROUGH},
}
OTHERS = {
    "cross": {"patches": disc(30), "stokes": "QU", "cross": True, "qu": 0.3, **ROUGH},
    "no noise": {"patches": disc(50), "noise": 0, "lmax": 47, "mask": holes, "remove_dipole": True},
    "some pixels without noise": {
        "patches": disc(50),
        "pattern": some_perfect,
        "templates": [lambda *x: dust(*x)[0]],
    },
    "per m": {"patches": disc(-90), "stokes": "IQU", "pattern": radial, "remove_dipole": True},
    "per m, aliased": {"patches": disc(90, 60), "lmax": 47, "noise": 0, "beam_arcmin": 400},
    "per m, cross": {"patches": disc(90), "stokes": "QU", "cross": True},
}


@cache
def made(name):
    """A case's survey, simulator and model."""
    survey = small_survey(**(OPTIMAL | OTHERS)[name], ells=np.arange(2, 22, 2))
    with pytest.MonkeyPatch.context() as patch:
        if name.startswith("per m"):
            patch.setattr(plan, "FEW_MODES", 0)
            patch.setattr(plan, "MODERATE_MODES", 0)
            even = [c.with_variance(survey.channels[0].variance) for c in survey.channels]
            survey = replace(survey, channels=tuple(even))
        simulator = Simulator(survey, 1, make_basis(survey))
        model = make_qml(
            simulator, BINS if survey.geometry.nside == 16 else Bins(edges=(2, 8, 14, 20))
        )
    assert isinstance(model.filter, RingFilter if name.startswith("per m") else DenseFilter)
    return survey, simulator, model


def assert_covariance(found, truth, tolerance):
    sigma = np.sqrt(truth.diagonal())
    assert np.abs((found - truth) / np.outer(sigma, sigma)).max() < tolerance


@pytest.mark.parametrize("name", OPTIMAL)
def test_errors_and_bound_are_those_of_the_dense_fisher_matrix(name):
    survey, _, model = made(name)
    truth = optimal_covariance(survey, model.bands)
    assert_covariance(model.forecast().covariance, truth, 4e-3)
    bound = error_bound(survey, model.bands, True)
    np.testing.assert_allclose(bound, np.sqrt(truth.diagonal()), rtol=2e-3)


def quadratic_forms(survey, model):
    """Q_b such that a band power is tᵀQ_b t less a constant, from the filter's action."""
    shape = (len(survey.channels), len(survey.stokes), len(survey.pixels))
    size, bands = np.prod(shape), model.bands
    alm = np.zeros((shape[0], shape[1], survey.lmax + 1, survey.lmax + 1, size), complex)
    filtered = model.filter.on(survey)(np.eye(size).reshape(*shape, size))
    for own, y in zip(model.filter.modes, filtered, strict=True):
        alm[:, :, own.m :, own.m] = own.rows @ y[:, None]
    if "B" in survey.components:
        alm[:, -1] /= 1j
    ell, m = np.tril_indices(survey.lmax + 1)
    alm, forms = np.concatenate([x[:, :, ell, m] for x in (alm.real, alm.imag)], axis=2), []
    for index, slope in enumerate(bands.derivatives()):
        spectrum = index // bands.per_spectrum
        (a, b), weight = pairs(survey.stokes)[spectrum], np.tile(slope[spectrum, ell], 2)
        rows = alm[:, :, weight > 0]
        form = sum(rows[0, x].T * weight[weight > 0] @ rows[-1, y] for x, y in {(a, b), (b, a)})
        forms.append((form + form.T) / 4)
    return np.tensordot(model.weights, forms, 1)


@pytest.mark.parametrize("name", ["everything", "no B", *OTHERS])
def test_means_windows_and_covariance_are_true_on_the_pixels(name):
    survey, simulator, model = made(name)
    qml, forecast, forms = Qml(survey, model), model.forecast(), quadratic_forms(survey, model)
    signal, noise = sky_covariance(survey), noise_covariance(survey)
    noise_bias, maps = np.tensordot(forms, noise), next(simulator.maps(range(1)))[0][..., 0]
    values = forms @ maps.ravel() @ maps.ravel() - noise_bias
    assert np.abs((qml.band_powers(maps).values - values) / forecast.errors).max() < 1e-3
    # Another sky, with power in every spectrum.
    wavy = np.sin(np.arange(survey.cl.size)).reshape(survey.cl.shape)
    other = survey.cl + 0.1 * wavy * survey.cl[-2 if "Q" in survey.stokes else 0]
    other += (
        0.01 * wavy**2 * survey.cl[2 * (survey.stokes == "IQU")] * (survey.cl == 0).all(1)[:, None]
    )
    for cl, covariance in ((survey.cl, signal), (other, sky_covariance(survey, other))):
        mean = forecast.windows @ (cl * dl_per_cl(survey.lmax)).ravel()
        assert np.abs((np.tensordot(forms, covariance) - mean) / forecast.errors).max() < 3e-3
    s, n = forms @ signal, forms @ noise

    def wick(a, b):
        return 2 * a.reshape(len(a), -1) @ b.mT.reshape(len(b), -1).T

    scale = np.outer(forecast.errors, forecast.errors)
    truth = np.array([wick(s, s), wick(s, n) + wick(n, s), wick(n, n)])
    assert np.abs((model.parts - truth) / scale).max() < 3e-3


@pytest.mark.parametrize("name", ["everything", "cross", "no noise", "per m"])
def test_realisations_scatter_as_quoted_and_have_honest_probabilities(name):
    survey, simulator, model = made(name)
    fits, forecast = Qml(survey, model).realisations(simulator, range(1024)), model.forecast()
    assert fits.converged.all()
    assert_scatter(fits.values, forecast.expected, forecast.errors)
    for level in (0.01, 0.5):
        # The calibration has 1024 skies of its own.
        sigma = np.sqrt(level * (1 - level) * (2 / 1024))
        assert abs((fits.probability < level).mean() - level) < threshold(8) * sigma


def test_a_template_of_any_amplitude_changes_nothing_but_shows_if_unlisted():
    survey, simulator, model = made("everything")
    maps, qml = next(simulator.maps(range(32)))[0].astype(float), Qml(survey, model)
    clean = qml.estimates(maps)
    extra = dust(16, survey.pixels) * np.array([[1e5], [-1e3], [-1e3]])
    extra[0] += 3e3 * hp.pix2vec(16, survey.pixels)[1] + 2.7e6
    extra[:, survey.mask[0] == 0] = 1e9
    dirty = qml.estimates(maps + extra[..., None])
    assert np.abs((dirty.values - clean.values) / clean.errors).max() < 1e-4
    unlisted = qml.estimates(maps + 30 * dust(16, survey.pixels)[::-1, :, None])
    first_bb = list(model.bands.spectrum).index("BB")
    assert ((unlisted.values - clean.values) / clean.errors)[:, first_bb].min() > 1


def test_a_map_s_errors_and_probability_follow_its_own_sky():
    survey, _, model = made("no noise")
    brighter = replace(survey, cl=3 * survey.cl)
    fits = Qml(survey, model).realisations(Simulator(brighter, 1, make_basis(brighter)), range(512))
    np.testing.assert_allclose(np.median(fits.errors, 0), 3 * model.forecast().errors, rtol=0.1)
    assert (fits.probability < 0.01).mean() < 0.03


def test_a_narrow_feature_makes_a_map_improbable():
    survey, _, model = made("no noise")
    lined = replace(survey, cl=survey.cl * np.where(np.abs(np.arange(48) - 28) < 2, 12, 1))
    fits = Qml(survey, model).realisations(Simulator(lined, 1, make_basis(lined)), range(64))
    assert np.median(fits.probability) < 0.01


@pytest.mark.parametrize("name", ["cross", "per m"])
def test_a_stored_model_gives_the_same_fits_in_any_batches(name, tmp_path):
    survey, simulator, model = made(name)
    store.save(tmp_path / "qml.npz", model)
    again = Qml(survey, store.load(tmp_path / "qml.npz", QmlModel))
    whole, part = (
        Qml(survey, model).realisations(simulator, range(40)),
        again.realisations(simulator, range(27, 35)),
    )
    np.testing.assert_array_equal(part.values, whole.values[27:35])
    np.testing.assert_array_equal(part.chi2, whole.chi2[27:35])


def test_a_map_that_is_not_finite_fails_alone():
    survey, simulator, model = made("no B")
    maps = next(simulator.maps(range(32)))[0]
    maps[0, 0, 5, 3] = np.nan
    fits = Qml(survey, model).estimates(maps)
    assert np.flatnonzero(~fits.converged).tolist() == [3] and np.isnan(fits.values[3]).all()
    assert np.isfinite(np.delete(fits.values, 3, axis=0)).all()


def deep(noise, lat=90):
    """A map that is far deeper than its pixels are fine, with its errors over the bound."""
    options = {"stokes": "QU", "bb": 0.003, "lmax": 47, "beam_arcmin": 240}
    survey = small_survey(disc(lat, 28), noise=noise, ells=np.arange(2, 32, 2), **options)
    model = make_qml(Simulator(survey, 1, make_basis(survey)), Bins(edges=(4, 14, 24, 33)))
    return model, model.forecast().errors / np.sqrt(
        optimal_covariance(survey, model.bands).diagonal()
    )


def test_a_deep_map_on_the_pole_is_within_5_percent_of_the_bound(monkeypatch, caplog):
    monkeypatch.setattr(plan, "FEW_MODES", 0)
    model, over_bound = deep(1e-2)
    assert isinstance(model.filter, DenseFilter) and over_bound.max() < 1.05
    assert not caplog.messages


@pytest.mark.slow
def test_a_shallow_map_on_the_pole_keeps_the_filter_of_each_m(caplog):
    survey = small_survey(disc(90, 70), nside=32, lmax=95, noise=3, ells=np.arange(2, 50, 2))
    model = make_qml(Simulator(survey, 1, make_basis(survey)), BINS)
    assert plan.Design.of(survey, 3).may_be_dense and isinstance(model.filter, RingFilter)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("noise", "lat", "cause"), [(1e-2, 90, "each m is filtered alone"), (1e-3, 40, "assumes more")]
)
def test_errors_above_the_bound_get_a_notice(noise, lat, cause, monkeypatch, caplog):
    monkeypatch.setattr(plan, "FEW_MODES", 0)
    monkeypatch.setattr(plan, "MODERATE_MODES", 0)
    _, over_bound = deep(noise, lat)
    (notice,) = caplog.messages
    told = float(re.search(r"BB ℓ 24–32 \((\S+) times", notice)[1])
    assert cause in notice and over_bound[5] > 1.05
    assert told == pytest.approx(over_bound[5], rel=0.03)


def test_the_window_and_the_taper_play_no_part():
    survey, _, model = made("no B")
    patches = [Patch(lon=20, lat=-90, window=Gaussian(fwhm_deg=20, radius_deg=28))]
    other = small_survey(**OPTIMAL["no B"] | {"patches": patches}, ells=survey.ells, taper_deg=9)
    found = make_qml(Simulator(other, 1, make_basis(other)), BINS)
    np.testing.assert_allclose(found.parts, model.parts, rtol=1e-9)


LARGE = plan.Design(geometry=Healpix(512), lmax=1024, stokes="IQU", radius=np.radians(14), bins=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"patches": 12}, "one patch, and there are 12"),
        ({"correlated": True, "symmetric": True}, "independent between pixels"),
        ({}, "limit is 20,000"),
        ({"channels": 2, "stokes": "I"}, "limit is 14,000"),
    ],
)
def test_what_the_dense_filter_cannot_do(change, message):
    assert message in plan.obstacle(replace(LARGE, **change))


def test_a_disc_that_was_planned_as_unmasked_is_refused_if_it_is_too_large(monkeypatch):
    _, simulator, _ = made("no noise")
    monkeypatch.setattr(plan.Design, "of", lambda survey, bins: LARGE)
    with pytest.raises(InputError, match="so that it iterates"):
        make_qml(simulator, BINS)


def test_what_is_said_to_fit_does_and_little_more():
    reason = plan.obstacle(LARGE)
    degrees = float(reason.split("a radius of ")[1].split("°")[0])
    lmax = int(reason.split("or lmax ")[1].split()[0])
    assert "stokes I." in reason
    for change in (
        {"radius": np.radians(degrees)},
        {"lmax": lmax},
        {"stokes": "I"},
        {"symmetric": True},
    ):
        assert plan.obstacle(replace(LARGE, **change)) is None
    for change in ({"radius": np.radians(degrees + 0.1)}, {"lmax": lmax + 1}):
        assert plan.obstacle(replace(LARGE, **change))


@pytest.mark.parametrize(
    "options",
    [{"mask": holes}, {"pattern": lumpy}, {"qu": 0.01}, {"templates": [lambda *x: dust(*x)[1:]]}],
)
def test_only_a_symmetric_disc_counts_as_one(options):
    assert plan.Design.of(small_survey(disc(90), stokes="QU", pattern=radial), 3).symmetric
    assert not plan.Design.of(small_survey(disc(90), stokes="QU", **options), 3).symmetric


def test_nearly_no_noise_and_no_b_does_not_show_the_interpolation_s_errors():
    options = {"nside": 8, "stokes": "QU", "bb": 0, "noise": 1e-9, "beam_arcmin": 1500}
    survey = small_survey(disc(10, 95), ells=np.arange(2, 17), cross=True, purify=False, **options)
    simulator = Simulator(survey, 1, make_basis(survey))
    qml = Qml(survey, make_qml(simulator, Bins(edges=(2, 17))))
    forecast = qml.forecast()
    assert_scatter(
        qml.realisations(simulator, range(512)).values, forecast.expected, forecast.errors
    )
