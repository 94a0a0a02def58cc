"""PySM's dust and synchrotron at 145 GHz, on healpy's skies."""

import healpy as hp
import numpy as np
import pytest
from experiments import gaussian_alm
from montecarlo import threshold

import gaborcl as gc

NSIDE, LMAX, NOISE_UK, SKIES = 128, 160, 0.1, 60
ESTIMATORS = ("gls", "qml")


@pytest.fixture(scope="module")
def dusty(public_data):
    """What builds a model, what draws a sky, and the dust."""
    dust = gc.read_map(public_data / "map_d1s1_equ_145ghz_r7_uKcmb_qu.fits", stokes="QU", unit="uK")
    cl = gc.theory_spectrum("planck2018", lmax=LMAX, stokes="QU")
    instrument = gc.Instrument(
        nside=NSIDE, ordering="ring", beam=90, pixel_window=False, noise_rms=NOISE_UK, pol_ratio=1
    )
    patch = gc.Patch(lon=40, lat=-45, window=gc.Adaptive(radius_deg=15))
    bins = gc.Bins(edges=(20, 60, 100, 140), shape="template")
    smoothed = cl[:2] * hp.gauss_beam(np.radians(1.5), LMAX, pol=True)[:, 1] ** 2

    def model(*templates):
        options = {"cl": cl, "stokes": "QU", "templates": templates, "check": False}
        return gc.build_model(patch, instrument, bins, **options)

    def sky(rng):
        alms = [gaussian_alm(rng, own) for own in smoothed]
        return hp.alm2map_spin(alms, NSIDE, 2, LMAX) + rng.normal(0, NOISE_UK, dust.shape)

    return model, sky, dust


@pytest.mark.slow
def test_listed_as_a_template_it_biases_neither_estimator_at_any_amplitude(dusty):
    build, draw, dust = dusty
    model, rng, found = build(dust), np.random.default_rng(1), []
    for amplitude in np.resize([0, 1, -3, 1000], SKIES):
        observed = draw(rng) + amplitude * dust
        found.append([gc.estimate_map(model, observed, unit="uK", estimator=e) for e in ESTIMATORS])
    for results in zip(*found, strict=True):
        errors = np.sqrt(np.mean([result.errors**2 for result in results], axis=0))
        bias = np.mean([result.values - result.expected for result in results], axis=0) / errors
        assert np.abs(bias).max() < threshold(2 * len(bias)) / np.sqrt(SKIES)


@pytest.mark.slow
def test_unlisted_it_shows_in_bb(dusty):
    build, draw, dust = dusty
    model, clean = build(), draw(np.random.default_rng(1))
    for estimator in ESTIMATORS:
        without, seen = (
            gc.estimate_map(model, sky, unit="uK", estimator=estimator)
            for sky in (clean, clean + dust)
        )
        first = list(seen.spectrum).index("BB")
        assert seen.values[first] - seen.expected[first] > 5 * without.errors[first]
