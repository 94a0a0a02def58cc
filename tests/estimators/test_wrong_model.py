"""Maps that are not as configured: their errors, and what they are told."""

from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pytest
from montecarlo import threshold
from surveys import fitted, modelled, small_survey, toy_spectra

import gaborcl as gc
from gaborcl._analysis.basis import make_basis
from gaborcl._estimators.average.input_errors import added_growth
from gaborcl._estimators.qml.estimator import Qml, make_qml
from gaborcl._estimators.results.causes import unshared_sky_warnings
from gaborcl._estimators.results.checks import map_findings
from gaborcl._estimators.results.errors import SmoothSky
from gaborcl._estimators.results.goodness import chi2_about_expected, chi2_probability
from gaborcl._resolution.aliasing import biased_bins
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import make_bands
from gaborcl._survey.pairing import Pairing

CAP = [gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=50))]
BINS = gc.Bins(edges=(10, 24, 38, 52, 64))
ELL = np.arange(65)
SKIES = 512


def map_warnings(result):
    failures, notices = map_findings(result)
    return failures + notices


def fits_to_other_skies(estimator, survey, true_cl):
    """The forecast, the fits to skies of `true_cl`, and the whole result of the first."""
    true = replace(survey, cl=true_cl)
    simulator = Simulator(true, 2, make_basis(true))
    if estimator == "gls":
        gls, data = fitted(survey, BINS)[-1], simulator.pair_spectra(range(SKIES))
        return gls.forecast(), gls.estimates(data), gls.band_powers(data[0])
    qml = Qml(survey, make_qml(Simulator(survey, 1, make_basis(survey)), BINS))
    first = qml.band_powers(next(simulator.maps(range(1)))[0][..., 0])
    return qml.forecast(), qml.realisations(simulator, range(SKIES)), first


def assert_errors_follow(forecast, fits, allowed):
    scatter = fits.values.std(axis=0)
    assert np.abs(np.log(forecast.errors / scatter)).max() > 0.4
    sampling = threshold(len(scatter)) / np.sqrt(2 * SKIES)
    np.testing.assert_allclose(np.median(fits.errors, axis=0), scatter, rtol=allowed + sampling)


@pytest.mark.parametrize(
    ("estimator", "cross", "bb"),
    [("gls", False, 0), ("gls", False, 1e-9), ("gls", True, 0), ("qml", False, 0)],
)
def test_errors_follow_b_modes_that_the_configured_spectrum_lacks(estimator, cross, bb):
    survey = small_survey(CAP, nside=32, stokes="QU", bb=bb, noise=0.1, ells="default", cross=cross)
    true_cl = survey.cl.copy()
    true_cl[1, 2:] = 0.025 * survey.cl[0, 40]
    forecast, fits, first = fits_to_other_skies(estimator, survey, true_cl)
    assert_errors_follow(forecast, fits, 0.05)
    np.testing.assert_allclose(first.errors, fits.errors[0], rtol=1e-5)
    assert np.linalg.eigvalsh(first.covariance / np.outer(first.errors, first.errors))[0] > 0
    assert "next to no BB" in map_warnings(first)[0]


def test_a_faint_spectrum_and_the_power_added_to_it_make_up_the_whole_sky():
    """Scaling it and adding to it both fit, and the mean of those fits must fit too."""
    patch = gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=25))
    survey = small_survey([patch], nside=32, stokes="QU", bb=0, noise=0.05, ells="default")
    true_cl = survey.cl.copy()
    true_cl[1, 2:] = 0.025 * survey.cl[0, 40]
    faint = replace(survey, cl=true_cl * [[1], [0.02], [1]])
    model, _, _, gls = fitted(faint, gc.Bins(edges=(10, 28, 46, 64)), accuracy=0.05)
    bands, forecast = model.weights.bands, gls.forecast()
    is_bb = forecast.spectrum == "BB"
    sky = gls.step.model.smooth_sky(np.where(is_bb, 50, 1)[None] * forecast.expected)
    found = (sky.factors + sky.added / np.maximum(bands.fiducial, 1e-30))[0, bands.reported]
    # These band powers have no scatter, and the priors pull a fit by a few percent.
    np.testing.assert_allclose(found[is_bb], 50, rtol=0.1)


@pytest.mark.parametrize("cross", [False, True])
def test_red_b_modes_that_leak_through_weights_for_none_get_no_tiny_errors(cross):
    survey = small_survey(
        CAP, nside=32, stokes="QU", bb=0, noise=0.003, ells="default", cross=cross
    )
    true_cl = survey.cl.copy()
    true_cl[1, 2:] = 0.025 * survey.cl[0, 40] * (ELL[2:] / 40) ** -2
    forecast, fits, _ = fits_to_other_skies("gls", survey, true_cl)
    pulls = ((fits.values - fits.values.mean(axis=0)) / fits.errors)[:, forecast.spectrum == "BB"]
    assert np.sqrt((pulls**2).mean(axis=0)).max() < 1.2 + threshold(4) / np.sqrt(2 * SKIES)


def test_added_power_scatters_twice_as_much_as_the_noise_between_crossed_maps():
    """With S ≫ N, Wick's formula gives 2S² in the place of N². One map has 2S² for 2N²."""
    one = small_survey(CAP, nside=32, stokes="QU", bb=0, noise=10, ells="default")
    crossed = replace(one, channels=2 * one.channels, auto_spectra=False)
    growths = []
    for survey in (one, crossed):
        weights = modelled(survey, BINS).weights
        added = np.repeat([0, 1e6, 0], weights.bands.per_spectrum)[None]
        growth = added_growth(weights, SmoothSky(np.ones(added.shape), added))
        growths.append(growth[0, weights.bands.spectrum == "BB"])
    np.testing.assert_allclose(growths[1] / growths[0], 2, rtol=0.02)


@pytest.mark.parametrize("estimator", ["gls", pytest.param("qml", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "factor",
    [0.5 * (np.maximum(ELL, 2) / 32) ** -0.4, np.where((ELL >= 38) & (ELL < 52), 6.0, 1)],
    ids=["twice too high and tilted", "not smooth"],
)
def test_errors_follow_a_spectrum_of_another_shape(estimator, factor):
    survey = small_survey(CAP, nside=32, noise=0.01, ells="default")
    forecast, fits, first = fits_to_other_skies(estimator, survey, survey.cl * factor)
    assert_errors_follow(forecast, fits, 0.05 if factor.max() < 6 else 0.2)
    assert "far from the configured spectrum" in map_warnings(first)[0]


@pytest.mark.parametrize("cross", [False, True])
def test_right_skies_with_few_modes_have_an_honest_probability_expected(cross):
    patch = gc.Patch(lon=0, lat=90, window=gc.TopHat(radius_deg=35, taper_deg=15))
    survey = small_survey([patch], ells="default", cross=cross)
    _, simulator, _, gls = fitted(survey, gc.Bins(edges=(2, 12, 22, 33)))
    forecast, count = gls.forecast(), 1000
    each = gls.estimates(simulator.pair_spectra(range(count))).values
    chi2 = [chi2_about_expected(replace(forecast, values=x), at=forecast.expected) for x in each]
    found = chi2_probability(np.array(chi2), len(forecast.values))
    for level in (0.001, 0.05, 0.5):
        allowed = threshold(6) * np.sqrt(level * (1 - level) / count)
        assert abs((found < level).mean() - level) < allowed


def test_each_crossed_map_s_noise_is_found():
    survey = small_survey(CAP, nside=32, stokes="QU", ells="default")
    (quiet,) = survey.channels
    survey = replace(
        survey, channels=(quiet, quiet.with_variance(9 * quiet.variance)), auto_spectra=False
    )
    _, simulator, _, gls = fitted(survey, BINS)
    result = gls.band_powers(simulator.pair_spectra(range(1))[0])
    autos = result.spectrum != "EB"
    expected = np.outer([3, 1 / 3], result.noise[autos])
    np.testing.assert_allclose(result.noise_by_map[:, autos], expected, rtol=0.15)


NSIDE, FWHM_ARCMIN, NOISE_RMS = 32, 150, 1.0
TT, TE, EE, BB = toy_spectra("IQU", 64, bb=0.01)[:4]


@cache
def model(cross):
    instrument = gc.Instrument(
        nside=NSIDE, ordering="ring", beam=FWHM_ARCMIN, noise_rms=NOISE_RMS, pixel_window=False
    )
    patch = gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=70))
    cl = {"TT": TT, "TE": TE, "EE": EE, "BB": BB}
    return gc.build_model(
        patch, instrument, BINS, cl=cl, stokes="IQU", cross=instrument if cross else None
    )


def sky(cl=(TT, EE, BB, TE), fwhm_arcmin=FWHM_ARCMIN, angle_deg=0):
    np.random.seed(3)  # noqa: NPY002, as healpy draws from it
    t, q, u = hp.synfast(cl, NSIDE, lmax=64, new=True, fwhm=np.radians(fwhm_arcmin / 60))
    turned = (q + 1j * u) * np.exp(2j * np.radians(angle_deg))
    return np.array([t, turned.real, turned.imag])


def noisy(maps, times=1, seed=1):
    rms = times * NOISE_RMS * np.sqrt([[1], [2], [2]])
    return maps + rms * np.random.default_rng(seed).standard_normal(maps.shape)


def in_another_frame(maps):
    return np.array(hp.Rotator(coord="GC").rotate_map_pixel(maps))


DUST = np.where(ELL > 1, 300 * np.maximum(ELL, 2.0) ** -2.5, 0)
IAU = np.array([[1], [1], [-1]])
MISTAKES = {
    "the sign of U": lambda: [noisy(sky()) * IAU],
    "the polarisation angle (turned by 1": lambda: [noisy(sky(angle_deg=12))],
    "the noise level": lambda: [noisy(sky(), 1.5)],
    "the beam or the pixel window (the map's is wider": lambda: [noisy(sky(fwhm_arcmin=190))],
    "the configured spectrum's amplitude": lambda: [noisy(1.3 * sky())],
    "the configured spectrum's EE": lambda: [noisy(sky((TT, 2 * EE, BB, TE)))],
    "Galactic foregrounds": lambda: [noisy(sky((TT, EE + DUST, BB + DUST / 2, TE)))],
    "the sign of U (IAU for COSMO, or the reverse) in one": lambda: [
        noisy(sky()) * IAU,
        noisy(sky(), seed=2),
    ],
    "one map's polarisation angle": lambda: [noisy(sky(angle_deg=20)), noisy(sky(), seed=2)],
    "maps that share no sky": lambda: [noisy(sky()), noisy(in_another_frame(sky()), seed=2)],
    "the noise level: it widens": lambda: [noisy(sky(), 2), noisy(sky(), 2, seed=2)],
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_the_warning_names_the_cause_first(cause):
    maps = MISTAKES[cause]()
    (warning,) = map_warnings(gc.estimate_map(model(len(maps) > 1), *maps, unit="uK"))
    assert f"point to {cause}" in warning


TENSORS = np.where(ELL > 1, 20 * np.maximum(ELL, 2.0) ** -2, 0)


@pytest.mark.parametrize(
    "cl",
    [(TT, EE, BB + TENSORS, TE), (TT, EE, 3 * BB, TE), (TT, 2 * EE, BB, TE)],
    ids=["tensors", "lensing", "EE"],
)
def test_a_detection_is_no_failure(cl):
    failures, (notice,) = map_findings(gc.estimate_map(model(False), noisy(sky(cl)), unit="uK"))
    assert not failures and "configure a spectrum nearer to the map's, and run again" in notice


@pytest.mark.parametrize("cause", [cause for cause in MISTAKES if "configured" not in cause])
def test_a_fault_of_the_map_is_a_failure(cause):
    maps = MISTAKES[cause]()
    assert map_findings(gc.estimate_map(model(len(maps) > 1), *maps, unit="uK")).failures


@pytest.mark.parametrize(
    ("gain", "fwhm_arcmin", "noise"),
    [(0.3, FWHM_ARCMIN, 1), (1, 350, 3)],
    ids=["faint", "smooth, with an improbable χ²"],
)
def test_crossed_maps_that_share_some_sky_are_not_told_otherwise(gain, fwhm_arcmin, noise):
    maps = [noisy(gain * sky(fwhm_arcmin=fwhm_arcmin), noise, seed) for seed in (1, 2)]
    (warning,) = map_warnings(gc.estimate_map(model(True), *maps, unit="uK"))
    assert "share no sky" not in warning


@pytest.mark.parametrize("autos", [True, False])
def test_the_channels_that_share_no_sky_are_named(autos):
    """On the whole sky, with a's map in NESTED order and read as RING."""
    pairing, edges = Pairing("I", 3, autos), np.array(BINS.edges)
    maps = [noisy(sky(), seed=seed)[0] for seed in range(3)]
    true = TT * hp.gauss_beam(np.radians(FWHM_ARCMIN / 60), 64) ** 2

    def binned(cl):
        return np.add.reduceat(cl * (2 * ELL + 1), edges)[:-1] / np.diff(edges**2)

    def warnings(maps):
        values = [binned(hp.anafast(maps[a], maps[b], lmax=64)) for a, b, _ in pairing.pairs]
        cmb = np.tile(binned(true), (len(values), 1))
        errors = cmb * np.sqrt(2 / np.diff(edges**2))
        return unshared_sky_warnings(pairing, "abc", np.array(values), cmb, errors)

    assert not warnings(maps)
    (warning,) = warnings([hp.reorder(maps[0], r2n=True), *maps[1:]])
    assert warning.startswith("The maps of a and b, and of a and c share no sky")


def test_a_right_map_gets_no_warning():
    assert not map_warnings(gc.estimate_map(model(False), noisy(sky()), unit="uK"))


def test_a_bias_in_a_bin_with_no_error_is_told_in_few_digits():
    bands = make_bands(gc.Bins(edges=(2, 30, 65)), "I", TT[None], ELL)
    told = biased_bins(bands, np.array([3e-4, 2.0]), np.array([0, 0.5]))
    assert told == "TT ℓ 2–29 (+0.0003 µK², over 1000σ), TT ℓ 30–64 (+2 µK², 4.0σ)"
