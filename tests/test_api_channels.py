"""Several channels, foregrounds and noise spectra in the Python interface."""

from dataclasses import replace

import astropy.units as u
import dense_modes
import healpy as hp
import numpy as np
import pytest
import studies
from numpy.testing import assert_allclose, assert_array_equal
from surveys import toy_cl, toy_spectra

import gaborcl as gc

NSIDE = 16
PATCH = gc.Patch(lon=0, lat=90, window=gc.TopHat(radius_deg=50))
# With maps, the workflow takes the band limit as 3·nside − 1.
BINS, CL = gc.Bins(edges=(6, 18, 30)), toy_cl(47)
RMS = 1100 / hp.nside2resol(NSIDE, arcmin=True)
DUST = {"sed": "greybody", "pivot_ghz": 220, "index": 1.5, "kelvin": 20, "slope": -0.4}
KNEE = {"knee": 12, "slope": 2}


def dust(**amplitude):
    return {"components": {"dust": DUST | {"amplitude": amplitude}}, "priors": {"dust.index": 0.1}}


def instrument(**changes):
    common = {"nside": NSIDE, "ordering": "ring", "beam": 90, "pixel_window": False}
    return gc.Instrument(**common | {"noise_rms": RMS} | changes)


def two_channels(**changes):
    return {
        "low": instrument(frequency_ghz=95, beam=200, noise_spectrum=KNEE),
        "high": instrument(**{"frequency_ghz": 220} | changes),
    }


def model_of(instruments, cl=CL, **options):
    return gc.build_model(PATCH, instruments, BINS, cl=cl, **options)


def observed():
    """Two maps with the beams and roughly the spectra of `two_channels` and dust."""
    rng, ell = np.random.default_rng(4), np.arange(33)
    dust_cl = np.r_[0, 0, 2 * np.pi * 2000 / (ell * (ell + 1))[2:]]
    cmb, foreground = (hp.map2alm(studies.sky(n, 0, cl), 32) for n, cl in enumerate([CL, dust_cl]))
    maps = {}
    # Those skies are already smoothed to 90 arcmin.
    for name, brightness, beam in (("high", 1, 90), ("low", 0.13, 200)):
        fwhm = np.radians(np.sqrt(beam**2 - 90**2) / 60)
        sky = hp.alm2map(cmb + brightness * foreground, NSIDE, fwhm=fwhm)
        maps[name] = sky + RMS * rng.normal(size=sky.shape)
    return maps


@pytest.fixture(scope="module")
def dusty():
    return model_of(two_channels(), foregrounds=dust(TT=2000))


@pytest.mark.slow
def test_it_gives_the_workflows_numbers(dusty, tmp_path):
    maps = observed()
    np.savetxt(tmp_path / "cl.txt", np.c_[:48, CL])
    channels = {
        "low": {"frequency_ghz": 95, "beam": {"fwhm_arcmin": 200}, "noise": {"spectrum": KNEE}},
        "high": {"frequency_ghz": 220},
    }
    for name, channel in channels.items():
        channel["map"] = {"file": studies.write_map(tmp_path, f"{name}.fits", maps[name], "uK")}
    data = studies.config(
        tmp_path,
        nside=NSIDE,
        lmax=None,
        patches=[{"lon": 0, "lat": 90, "window": {"shape": "tophat", "radius_deg": 50}}],
        bins={"edges": [6, 18, 30]},
        channels=channels,
        foregrounds=dust(TT=2000),
        realisations=3,
    )
    figures = ["a/figures/cross_spectra.png", "a/figures/frequencies.png"]
    studies.run_here(data, "a/bandpowers.csv", "a/foregrounds.csv", *figures)
    result = gc.estimate_map(dusty, maps, unit="uK")
    found = {
        "bandpowers.csv": (result.values, result.errors),
        "cross_spectra.csv": (result.pair_values.ravel(), result.pair_errors.ravel()),
        "foregrounds.csv": (result.foregrounds.values, result.foregrounds.errors),
    }
    for name, (values, errors) in found.items():
        table = studies.table(data, name)
        assert_allclose((values - table.value) / table.error, 0, atol=1e-4)
        assert_allclose(errors, table.error, rtol=1e-4)
    pairs = studies.table(data, "cross_spectra.csv")
    assert tuple(map(tuple, pairs[["first", "second", "spectrum"]].values[::2])) == result.pairs
    simulated = [gc.estimate(dusty, one).pair_values for one in gc.simulate(dusty, 3, seed=1)]
    assert_allclose(
        (np.mean(simulated, axis=0).ravel() - pairs["mean"]) / pairs.error, 0, atol=1e-4
    )


def test_the_mean_is_fitted_as_the_configured_sky(dusty):
    forecast = gc.estimate(dusty, dusty.mean)
    assert isinstance(forecast, gc.JointBandPowers)
    # The fit stops with one more step from within 0.03σ, which leaves about the square of that.
    assert_allclose((forecast.values - forecast.expected) / forecast.errors, 0, atol=1e-3)
    fitted = forecast.foregrounds
    assert_allclose((fitted.values - [2000, -0.4, 1.5]) / fitted.errors, 0, atol=1e-3)
    assert list(forecast.pair_model) == ["CMB", "dust"]
    assert_allclose(sum(forecast.pair_model.values()), forecast.pair_values, rtol=1e-3)


def test_the_mean_of_each_order_of_te_agrees_with_dense_algebra():
    """Temperature and polarisation have different beams in one channel, so TE is not ET."""
    beam = [hp.gauss_beam(np.radians(fwhm), 47) for fwhm in (2, 5)]
    model = gc.build_model(
        replace(PATCH, window=gc.TopHat(radius_deg=25)),
        two_channels(beam=beam),
        BINS,
        cl=toy_spectra("IQU", 32),
        stokes="IQU",
        foregrounds=dust(TT=2000, TE=50, EE=20, BB=10),
    )
    survey = model._survey
    sources = (dense_modes.sky_covariance, dense_modes.foreground_covariance)
    total = sum(source(survey) for source in sources) + dense_modes.noise_covariance(survey)
    true = dense_modes.Truth(survey).pair_means(total).reshape(model.mean.shape)
    assert_allclose(model.mean, true, atol=1e-8 * true.max())


def test_a_joint_model_comes_back_from_its_file_with_its_errors(dusty, tmp_path):
    gc.save_model(dusty, tmp_path / "model.npz")
    again, maps = gc.load_model(tmp_path / "model.npz"), observed()
    assert {"covariance", "source_spectra"} <= again._model.parts.keys()
    first = gc.estimate_map(dusty, maps, unit="uK")
    second = gc.estimate_map(again, maps["low"], maps["high"], unit="uK")
    assert second.pairs == first.pairs
    for name in ("values", "covariance", "pair_covariance", "probability"):
        assert_allclose(getattr(second, name), getattr(first, name), rtol=1e-9)


def test_cross_is_two_named_channels_without_their_auto_spectra():
    first, second = instrument(), instrument(beam=200)
    models = model_of(first, cross=second), model_of({"a": first, "b": second}, auto_spectra=False)
    assert_array_equal(*(gc.simulate(model, 2, seed=1) for model in models))
    assert_array_equal(*(model.mean for model in models))


def test_a_noise_spectrum_and_a_frequency_may_be_arrays(dusty):
    ratio = 1 + (12 / np.maximum(np.arange(48), 10)) ** 2
    narrow = (np.array([219.99e9, 220.01e9]) * u.Hz, [1, 1])
    channels = two_channels(frequency_ghz=None, bandpass=narrow)
    channels["low"] = replace(channels["low"], noise_spectrum=ratio)
    assert_allclose(model_of(channels, foregrounds=dust(TT=2000)).mean, dusty.mean, rtol=1e-6)


def test_the_likelihood_refuses_what_it_cannot_do(dusty):
    estimator = "likelihood"
    coloured = model_of(instrument(noise_spectrum=KNEE))
    for model, cause in ((dusty, "several pairs"), (coloured, "a noise spectrum")):
        with pytest.raises(gc.InputError, match=f"{estimator} cannot take {cause}"):
            gc.estimate(model, model.mean, estimator=estimator)
        with pytest.raises(gc.InputError, match=f"{estimator} cannot take {cause}"):
            gc.estimate_map(model, observed(), unit="uK", estimator=estimator)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model_of(two_channels(nside=32)), "differ in nside"),
        (lambda: model_of({}), "at least one"),
        (lambda: model_of({"a.b": instrument()}), "'a.b' is not allowed"),
        (lambda: model_of(two_channels(), cross=instrument()), "both named instruments and cross"),
        (lambda: model_of(instrument(), auto_spectra=False), "Add another"),
        (lambda: model_of(instrument(), foregrounds=dust(TT=1)), "no frequency"),
        (lambda: model_of(instrument(frequency_ghz=95e9)), "Give it in GHz"),
        (lambda: model_of(instrument(bandpass=([90, 100], [0, 0]))), "no weight"),
        (lambda: model_of(instrument(bandpass=np.ones((5, 2)))), "two rows"),
        (lambda: instrument(frequency_ghz=95, bandpass=([95], [1])), "Give one"),
        (lambda: model_of(instrument(noise_spectrum={"knee": 10})), "noise_spectrum: .*slope"),
        (lambda: model_of(instrument(noise_spectrum=np.ones(5))), "ℓ = 0 to 29"),
        (lambda: model_of(instrument(noise_spectrum=np.full(33, 1e-3))), "its white level"),
        (lambda: model_of(two_channels(), foregrounds={"dust": DUST}), "foregrounds: "),
        (
            lambda: model_of(two_channels(), foregrounds=dust(TT=1) | {"priors": {"beta": 1}}),
            "beta, which is no parameter",
        ),
        (lambda: model_of(instrument(frequency_ghz=95), foregrounds=dust(TT=9)), "CMB's TT"),
        (
            lambda: model_of(two_channels(), foregrounds={"components": {"CMB": DUST}}),
            "another name",
        ),
        (lambda: model_of(two_channels()).covariance(), "pair_covariance"),
        (lambda: gc.pseudo_cl(model_of(two_channels()), {"low": 0}, unit="uK"), "are low, high"),
    ],
)
def test_mistakes_get_a_message(call, message):
    with pytest.raises(gc.InputError, match=message):
        call()
