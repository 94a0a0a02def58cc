"""Maps of four frequencies from healpy, with astropy's frequency laws, fitted as a user's are."""

import runpy
from dataclasses import dataclass
from functools import cache

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
from astropy.modeling.models import BlackBody
from montecarlo import threshold
from scipy.stats import binom

import gaborcl as gc
from gaborcl._location import ROOT

NSIDE, LMAX = 32, 95
GHZ = np.array([39, 93, 145, 280])
ARCMIN = hp.nside2resol(NSIDE, arcmin=True)
# In healpy's order.
NAMES = ("TT", "EE", "BB", "TE")
MEASURED = {"I": NAMES[:1], "QU": NAMES[1:3], "IQU": NAMES}
LAWS = {
    "dust": {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.3},
    "synchrotron": {"sed": "power_law", "pivot_ghz": 23, "index": -3, "slope": -0.8},
}
AMPLITUDES = {"dust": (3000, 56, 28, 150), "synchrotron": (300, 3.2, 1.6, 5)}
PRIORS = {"dust.index": 0.11, "synchrotron.index": 0.3}
slow = pytest.mark.slow


@dataclass(frozen=True)
class Setup:
    stokes: str = "QU"
    autos: bool = True
    uk_arcmin: tuple = (15, 3, 3, 10)
    beams: tuple = (180, 180, 180, 180)


CROSSED = Setup("I", autos=False)
UNEQUAL_DEPTHS = Setup(uk_arcmin=(1000, 0.3, 30, 0.5))
UNLIKE_BEAMS = Setup("I", beams=(400, 240, 180, 120))


@cache
def cmb():
    tt, te, ee, bb = gc.theory_spectrum("planck2018", LMAX, stokes="IQU")[:4]
    return dict(zip(NAMES, (tt, ee, bb, te), strict=True))


@cache
def model_of(setup):
    instruments = {
        f"f{ghz}": gc.Instrument(
            nside=NSIDE,
            ordering="ring",
            pixel_window=False,
            frequency_ghz=ghz,
            beam=beam,
            noise_rms=depth / ARCMIN,
        )
        for ghz, beam, depth in zip(GHZ.tolist(), setup.beams, setup.uk_arcmin, strict=True)
    }
    measured, components = MEASURED[setup.stokes], {}
    for name, law in LAWS.items():
        amplitudes = dict(zip(NAMES, AMPLITUDES[name], strict=True))
        components[name] = law | {"amplitude": {x: amplitudes[x] for x in measured}}
    return gc.build_model(
        gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=45)),
        instruments,
        gc.Bins(edges=(12, 24, 36, 48, 60), shape="template"),
        cl={name: cmb()[name] for name in measured},
        stokes=setup.stokes,
        auto_spectra=setup.autos,
        foregrounds={"components": components, "priors": PRIORS},
        check=False,
    )


def brightness(law, index):
    """In each channel, in thermodynamic units, over that at the pivot."""
    nu = np.append(GHZ, law["pivot_ghz"]) * u.GHz
    shape = BlackBody(law["kelvin"] * u.K)(nu).value if "kelvin" in law else nu.value**2
    intensity = shape * nu.value**index * u.Jy / u.sr
    kelvin = intensity.to_value(u.K, u.thermodynamic_temperature(nu, 2.7255 * u.K))
    return kelvin[:-1] / kelvin[-1]


def observe(setup, seed, times=1):
    """(channels, Stokes parameters, pixels), with foregrounds of so many `times` the power."""
    rng, ell = np.random.default_rng(seed), np.arange(2, LMAX + 1)
    np.random.seed(seed)  # noqa: NPY002, as healpy draws from it
    alms = np.repeat([hp.synalm(list(cmb().values()), new=True)], len(GHZ), axis=0)
    for name, law in LAWS.items():
        cl = np.r_[0, 0, (ell / 80) ** law["slope"] * 2 * np.pi / (ell * (ell + 1))]
        field = np.sqrt(times) * hp.synalm(list(np.outer(AMPLITUDES[name], cl)), new=True)
        index = rng.normal(law["index"], PRIORS[f"{name}.index"])
        alms += brightness(law, index)[:, None, None] * field
    fwhms = np.radians(np.array(setup.beams) / 60)
    maps = np.array([hp.alm2map(x, NSIDE, fwhm=fwhm) for x, fwhm in zip(alms, fwhms, strict=True)])
    rms = np.outer(setup.uk_arcmin, np.sqrt([1, 2, 2])) / ARCMIN
    maps += rms[..., None] * rng.normal(size=maps.shape)
    return maps[:, ["IQU".index(parameter) for parameter in setup.stokes]]


def fit(setup, maps):
    return gc.estimate_map(model_of(setup), *maps, unit="uK")


def assert_honest(pulls, probability, failed):
    """The `pulls` (skies, bins) have unit size, and few fits fail.

    Neighbouring bins count as half independent. Probabilities are calibrated on 128 skies or more.
    """
    assert failed.sum() <= binom.isf(1e-4, len(failed), 0.005)
    assert np.abs(pulls).max() < 6
    assert abs(np.sqrt(np.mean(pulls**2)) - 1) < threshold(10) / np.sqrt(pulls.size)
    sampling = np.sqrt((1 / len(probability) + 1 / 128) / 12)
    assert abs(probability.mean() - 0.5) < threshold(10) * sampling


@pytest.mark.parametrize(
    ("setup", "times"),
    [
        pytest.param(CROSSED, 1, id="crossed", marks=slow),
        pytest.param(UNEQUAL_DEPTHS, 1, id="unequal depths", marks=slow),
        pytest.param(UNLIKE_BEAMS, 1, id="unlike beams"),
        pytest.param(Setup(), 1, id="polarised", marks=slow),
        pytest.param(Setup(), 100, id="bright", marks=slow),
        pytest.param(Setup(), 0, id="no foregrounds", marks=slow),
        pytest.param(Setup("IQU"), 1, id="all spectra", marks=slow),
    ],
)
def test_right_skies_pass_with_pulls_of_unit_size(setup, times):
    fits = [fit(setup, observe(setup, seed, times)) for seed in range(40)]
    assert_honest(
        np.array([(one.values - one.expected) / one.errors for one in fits]),
        np.array([one.probability for one in fits]),
        np.array([not one.converged or one.probability < 1e-3 for one in fits]),
    )


def test_a_faint_component_s_amplitude_is_not_given_with_a_small_error():
    for seed in range(20):
        found = fit(CROSSED, observe(CROSSED, seed)).foregrounds
        amplitude = found.names.index("synchrotron.amplitude.TT")
        assert not abs(found.values[amplitude] - 300) > 6 * found.errors[amplitude]


def test_a_map_that_is_too_bright_fails_chi2(caplog):
    for seed in range(4):
        maps = observe(UNLIKE_BEAMS, seed)
        maps[1] *= 1.3
        assert fit(UNLIKE_BEAMS, maps).probability < 1e-3
    assert caplog.text.count("does not describe the maps") == 4


def test_python_warns_of_the_other_sign_of_u_and_of_a_map_given_twice(caplog):
    maps = observe(UNEQUAL_DEPTHS, 0)
    fit(UNEQUAL_DEPTHS, maps * [[1], [-1]])
    assert "far from the configured spectrum" in caplog.text
    fit(UNEQUAL_DEPTHS, maps[[0, 1, 1, 3]])
    assert "The channels f93 and f145 have the same map" in caplog.text


def test_the_channel_in_another_frame_is_named(caplog):
    maps = observe(CROSSED, 0)
    maps[1] = hp.Rotator(coord="GC").rotate_map_pixel(maps[1, 0])
    fit(CROSSED, maps)
    assert "f93 and f145, and of f93 and f280 share no sky" in caplog.text


@pytest.mark.parametrize("number", [0, 3])
@pytest.mark.slow
def test_random_configs_with_skies_that_they_do_not_know(number):
    study = runpy.run_path(str(ROOT / "workflow" / "studies" / "random_maps.py"))
    found = study["trial"](study["draw_model"](study["SEED"], number), number, skies=50)
    probability = np.concatenate([found["probability"], found["empty"]])
    assert_honest(found["pulls"], probability, found["failed"])
    assert found["bright"].all() and found["swapped"].all()
