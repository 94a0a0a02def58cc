"""Means, and the covariance of band powers, against dense algebra on healpy's single modes."""

from dataclasses import replace

import dense
import dense_modes
import numpy as np
import pytest
from montecarlo import threshold
from pixels import vectors
from surveys import fitted, holes, lumpy, modelled, small_survey

from gaborcl._analysis.analyser import Analyser
from gaborcl._analysis.basis import make_basis
from gaborcl._estimators.model import Choices, Model
from gaborcl._moments.probe_run import ACCURACY
from gaborcl._resolution.instrument import gaussian_beam
from gaborcl._sphere.car import Car
from gaborcl._survey.bands import Bins, dl_per_cl
from gaborcl._survey.sources.coloured import ColouredNoise, knee_spectrum
from gaborcl._survey.windows import Adaptive, Gaussian, Patch, TopHat

BINS = Bins(edges=(2, 12, 22, 33))
GAUSSIAN, TOPHAT, ADAPTIVE = Gaussian(fwhm_deg=32), TopHat(radius_deg=40), Adaptive(radius_deg=40)
FEJER, CLENSHAW_CURTIS = Car(48, 96), Car(48, 96, offset=1.0)


def at(lat, window=GAUSSIAN, lon=40):
    return [Patch(lon=lon, lat=lat, window=window)]


def radial(nside, pixels):
    return 0.1 + (dense.angles(nside, pixels, 0, 90) / 25) ** 4


def dust(nside, pixels):
    x, y, z = vectors(nside, pixels)
    return np.array([np.exp(3 * x * y), np.sin(9 * z + x), y * np.cos(14 * x)])


def stripe(nside, pixels):
    x, _, z = vectors(nside, pixels)
    return holes(nside, pixels, 20) * (np.abs(z - 0.3) < 0.3) * (x > 0.2)


EXACT = {
    "T": {"patches": at(90, ADAPTIVE), "pattern": radial, "remove_dipole": True},
    "standard B": {"patches": at(-90, TOPHAT), "stokes": "IQU", "purify": False},
    "CAR on the pole": {"patches": at(-90), "car": FEJER, "stokes": "IQU"},
    "pure B": {"patches": at(90, ADAPTIVE), "stokes": "IQU", "pattern": radial},
}
PAIRED = {
    "sharp mask": {"patches": at(25, TOPHAT), "mask": holes, "pattern": lumpy},
    "dipole": {"patches": at(50, ADAPTIVE), "pattern": lumpy, "remove_dipole": True},
    "no noise": {"patches": at(50, TopHat(radius_deg=25)), "noise": 0, "remove_dipole": True},
    "overlap": {"patches": at(25) + at(45, TOPHAT), "pattern": lumpy, "remove_dipole": True},
    "cross": {"patches": at(25), "cross": True, "mask": holes},
    "large": {"patches": at(-20, TopHat(radius_deg=70)), "mask": holes, "taper_deg": 8},
    "aliased": {"patches": at(90, TOPHAT), "lmax": 47},
    "footprint": {"patches": None, "mask": stripe, "pattern": lumpy, "remove_dipole": True},
    "IQU on the pole": {"patches": at(-90), "stokes": "IQU", "mask": holes, "qu": 0.4},
    "QU noise on the pole": {"patches": at(90, TOPHAT), "stokes": "QU", "qu": 0.4},
    "IQU off the pole": {
        "patches": at(25, ADAPTIVE), "stokes": "IQU", "mask": holes, "qu": 0.4, "pattern": lumpy
    },
    "IQU templates": {
        "patches": at(-30), "stokes": "IQU", "templates": [dust], "remove_dipole": True, "qu": -0.3
    },
    "IQU cross": {
        "patches": at(60, TopHat(radius_deg=30)), "stokes": "IQU", "cross": True, "purify": False
    },
    "1/f noise": {
        "patches": at(-30, TopHat(radius_deg=35)), "stokes": "IQU", "pattern": lumpy, "qu": 0.3,
        "mask": holes, "templates": [dust], "remove_dipole": True,
        "recipe": {"noise": ColouredNoise(knee_spectrum([20, 12], [2, 3], 4, 32))},
    },
    "smoothed noise": {
        "patches": at(90), "recipe": {"noise": ColouredNoise(gaussian_beam(400, 32) ** 2)}
    },
    "QU footprint": {"patches": None, "stokes": "QU", "mask": stripe, "pattern": lumpy},
    "CAR across 0": {
        "patches": at(50, ADAPTIVE, lon=5), "car": CLENSHAW_CURTIS, "stokes": "IQU", "mask": holes,
        "qu": 0.4, "pattern": lumpy, "templates": [dust], "remove_dipole": True,
        "recipe": {"noise": ColouredNoise(knee_spectrum([20, 12], [2, 3], 4, 32))},
    },
    "CAR over a pole": {"patches": at(70, TOPHAT), "car": CLENSHAW_CURTIS, "cross": True},
    "CAR footprint": {"patches": None, "car": FEJER, "stokes": "QU", "mask": stripe},
}  # fmt: skip


def assert_means(found, truth, scale):
    assert (np.abs(found - truth) <= 1e-9 * scale).all()


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * ("CAR" in name)) for name in EXACT | PAIRED],
)
def test_means_and_covariance(name):
    survey = small_survey(**(EXACT | PAIRED)[name])
    model, simulator, covariance, _ = fitted(survey, BINS)
    truth, weights = dense_modes.Truth(survey), model.weights
    sky, noise = dense_modes.sky_covariance(survey), dense_modes.noise_covariance(survey)
    assert_means(weights.signal, truth.mean(sky), weights.sigma)
    assert_means(weights.noise, truth.mean(noise), weights.sigma)

    # One map, through the map's rings in double precision and through the quick transform.
    ((maps, _),) = simulator.maps(range(1))
    one = maps[..., 0].astype(float).ravel()
    own = truth.mean(np.outer(one, one))
    assert_means(Analyser(survey).pseudo_cl(maps[..., :1].astype(float))[0], own, weights.sigma)
    assert (np.abs(simulator.pseudo_cl(range(1))[0] - own) < 1e-3 * weights.sigma).all()

    total = truth.covariance(weights.reported, sky + noise)
    found = covariance.parts.sum(axis=0)
    assert np.linalg.eigvalsh(found / np.sqrt(np.outer(*[total.diagonal()] * 2)))[0] > 0
    assert covariance.probes.any() == (name in PAIRED)
    if name in EXACT:
        # Only the aliasing of short rings is left out.
        assert dense.worst_error(found, total) < 0.01
        return
    assert covariance.accuracy.max() <= ACCURACY
    pulls = (np.sqrt(found.diagonal() / total.diagonal()) - 1) / covariance.accuracy
    assert np.abs(pulls).max() < threshold(len(pulls))
    assert dense.worst_error(found, total) < 2 * ACCURACY * threshold(total.size)
    signal = truth.covariance(weights.reported, sky)
    assert dense.worst_error(covariance.parts[0], signal, total, total) < 2 * ACCURACY * threshold(
        total.size
    )


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [("IQU off the pole", 1e-9), ("IQU cross", 1e-9), ("IQU templates", 0.01)],
)
def test_windows_give_the_mean_for_any_spectra(name, tolerance):
    """Also TB and EB. With templates, the kernel is exact for the configured shape only."""
    survey = small_survey(**PAIRED[name])
    weights, ell = modelled(survey, BINS).weights, np.arange(33)
    other = survey.cl * (1.5 + np.sin(ell / 5 + np.arange(6)[:, None]))
    other[4], other[5] = 0.3 * np.sqrt(other[0] * other[3]), -0.5 * np.sqrt(other[2] * other[3])
    mean = dense_modes.Truth(survey).mean(dense_modes.sky_covariance(survey, other))
    sigma = np.sqrt(weights.guided_covariance(weights.reported)[0].diagonal())
    found = weights.windows @ (other * dl_per_cl(32)).ravel()
    assert (np.abs(found - np.tensordot(weights.reported, mean)) < tolerance * sigma).all()


def test_independent_patches_leave_out_just_the_terms_between_them():
    survey = small_survey(at(25) + at(35), pattern=lumpy)
    model, _, covariance, _ = fitted(survey, BINS, independent=True)
    total = dense_modes.sky_covariance(survey) + dense_modes.noise_covariance(survey)
    truth, weights = dense_modes.Truth(survey), model.weights.reported
    apart = sum(truth.covariance(weights * one[:, None], total) for one in np.eye(2))
    assert (truth.covariance(weights, total).diagonal() > 1.3 * apart.diagonal()).all()
    assert dense.worst_error(covariance.parts.sum(axis=0), apart) < 2 * ACCURACY * threshold(9)


@pytest.mark.parametrize(
    ("name", "independent"),
    [
        ("sharp mask", False),
        pytest.param("QU footprint", False, marks=pytest.mark.slow),
        pytest.param("overlap", True, marks=pytest.mark.slow),
    ],
)
def test_the_stated_accuracy_is_the_scatter_over_seeds(name, independent):
    survey, seeds = small_survey(**PAIRED[name]), 40
    model, basis, truth = modelled(survey, BINS), make_basis(survey), dense_modes.Truth(survey)
    total = dense_modes.sky_covariance(survey) + dense_modes.noise_covariance(survey)
    groups = np.eye(len(survey.patches)) if independent else np.ones((1, len(survey.patches)))
    variance = sum(truth.covariance(model.weights.reported * x[:, None], total) for x in groups)
    pulls, parts = [], model.parts | {"weights": replace(model.weights, exact=None)}
    for seed in range(seeds):
        choices = Choices(BINS, accuracy=0.03, independent=independent)
        again = Model(survey, choices, basis=basis, **parts)
        again.probe_seed = seed
        found = again.covariance.total.diagonal()
        stated = 2 * again.covariance.accuracy * found
        assert (stated <= 2 * 0.03 * found).all()
        pulls.append((found - variance.diagonal()) / stated)
    bands = len(variance)
    assert np.abs(np.mean(pulls, axis=0)).max() < threshold(bands) / np.sqrt(seeds)
    # Neighbouring bands err together, so only a third of them count.
    rms = np.sqrt(np.mean(np.square(pulls)))
    assert abs(np.log(rms)) < threshold(1) / np.sqrt(2 * seeds * bands / 3), rms
