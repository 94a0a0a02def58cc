from dataclasses import replace

import dense
import dense_modes
import healpy as hp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_scatter, threshold
from scipy.stats import kstest
from surveys import holes, lumpy, modelled, small_survey

from gaborcl import Adaptive, Bins, Gaussian, Patch, TopHat
from gaborcl._analysis.analyser import Analyser
from gaborcl._analysis.basis import make_basis
from gaborcl._moments.kernel import make_kernel
from gaborcl._simulation.random import Stream, generator, normals
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere.healpix import Healpix
from gaborcl._sphere.transform import Transform
from gaborcl._survey.sources.stripes import Stripes

WINDOW = Gaussian(fwhm_deg=35)
NORTH, SOUTH, TILTED = (Patch(lon=40, lat=lat, window=WINDOW) for lat in (90, -90, 25))
HEMISPHERE = Patch(lon=0, lat=-90, window=TopHat(radius_deg=90))


def simulator_of(survey, fast=True, seed=1, dtype=np.float32):
    return Simulator(survey, seed, make_basis(survey, dtype) if fast else None)


# Off the pole, the way from the grid to the pixels errs by a few parts in a million.
@pytest.mark.parametrize(
    ("patch", "stokes", "fast", "tolerance"),
    [
        (NORTH, "I", True, 1e-7),
        (SOUTH, "IQU", True, 1e-7),
        (HEMISPHERE, "I", True, 1e-7),
        (TILTED, "IQU", True, 3e-5),
        (TILTED, "IQU", False, 1e-6),
        (Patch(lon=10, lat=30, window=TopHat(radius_deg=70)), "IQU", True, 1e-6),
    ],
)
def test_skies_have_exactly_the_pixel_covariance(patch, stokes, fast, tolerance):
    survey = small_survey([patch], nside=8, stokes=stokes, cross=not fast)
    sky = simulator_of(survey, fast, dtype=np.float64).sky
    responses = sky.synthesise(np.eye(sky.draws)).reshape(-1, sky.draws).astype(float)
    assert (
        dense.worst_error(responses @ responses.T, dense_modes.sky_covariance(survey)) < tolerance
    )


@pytest.mark.parametrize(("lat", "tolerance"), [(90, 1e-8), (-35, 1e-4)])
def test_truncated_factors_lose_no_power_at_any_multipole(lat, tolerance):
    patch = Patch(lon=0, lat=lat, window=Gaussian(fwhm_deg=12))
    survey = small_survey([patch], nside=128, ells=[10, 130, 256])
    simulator, mean = simulator_of(survey, dtype=np.float64), 0
    rings, modes = simulator.basis.factors.shapes[0]
    assert modes < rings
    for rows in np.array_split(np.eye(simulator.sky.draws), 100):
        mean += simulator.analyser.pseudo_cl(simulator.sky.synthesise(rows)).sum(axis=0)
    np.testing.assert_allclose(mean, make_kernel(survey).signal[0], rtol=tolerance)


@pytest.mark.parametrize(
    ("patch", "fast", "tolerance"),
    [
        (NORTH, True, 1e-9),
        (SOUTH, True, 1e-9),
        (TILTED, False, 1e-9),
        (TILTED, True, 1e-4),
    ],
)
def test_pseudo_cl_is_the_plain_pixel_sum(patch, fast, tolerance):
    survey = small_survey([patch], stokes="IQU", mask=holes, purify=False)
    sky, weight = np.random.default_rng(0).normal(size=(3, 3072)), np.zeros(3072)
    weight[survey.pixels] = (
        dense.gaussian(16, survey.pixels, patch.lon, patch.lat, 35) * survey.mask[0]
    )
    analyser = Analyser(survey, make_basis(survey, np.float64) if fast else None)
    truth = hp.anafast(sky * weight, lmax=32, iter=0)[[0, 3, 1, 2, 5, 4]][:, survey.ells]
    found = analyser.pseudo_cl(sky[None, :, survey.pixels, None]).reshape(truth.shape)
    assert (np.abs(found - truth) < tolerance * truth[0]).all()


@given(
    lat=st.sampled_from([90, -90]) | st.floats(-90, 90),
    radius=st.floats(25, 130),
    stokes=st.sampled_from(["I", "QU", "IQU"]),
    masked=st.booleans(),
    cross=st.booleans(),
)
def test_the_quick_transform_is_the_plain_one(lat, radius, stokes, masked, cross):
    """On a disc's own rings up to 65°, and on the map's beyond that."""
    patch = Patch(lon=40, lat=lat, window=Adaptive(radius_deg=radius))
    options = {"mask": holes if masked else None, "cross": cross, "remove_dipole": True}
    survey = small_survey([patch], nside=8, stokes=stokes, pattern=lumpy, **options)
    simulator = simulator_of(survey, dtype=np.float64)
    maps = np.random.default_rng(0).normal(size=(*simulator.shape, 2))
    quick, plain = simulator.analyser.pseudo_cl(maps), Analyser(survey).pseudo_cl(maps)
    assert np.abs(quick - plain).max() < 1e-4 * np.abs(plain).max()
    untabled = Analyser(survey, chunks=True).pseudo_cl(maps)
    assert np.abs(untabled - plain).max() < 1e-9 * np.abs(plain).max()


@pytest.mark.parametrize(
    ("patch", "fast", "options"),
    [
        (NORTH, True, {}),
        (NORTH, False, {}),
        (TILTED, True, {"remove_dipole": True}),
        (TILTED, True, {"cross": True}),
        (Patch(lon=0, lat=-90, window=Adaptive(radius_deg=40)), True, {"remove_dipole": True}),
    ],
)
def test_realisations_have_the_analytic_moments(patch, fast, options):
    survey = small_survey([patch], nside=32, pattern=lumpy, **options)
    weights = modelled(survey, Bins(edges=(2, 30, 65))).weights
    data = simulator_of(survey, fast).pseudo_cl(range(2000))
    assert_scatter(data, weights.signal + weights.noise, weights.sigma, width=0.01)


@pytest.mark.parametrize(("patch", "fast"), [(NORTH, True), (TILTED, True), (NORTH, False)])
def test_a_realisation_depends_on_its_index_alone(patch, fast):
    simulator = simulator_of(small_survey([patch], stokes="IQU", remove_dipole=True), fast)
    assert (simulator.pseudo_cl(range(50))[30:36] == simulator.pseudo_cl(range(30, 36))).all()


def test_deviates_are_normal_and_independent():
    count = 2_000_001
    x = normals(generator(1, Stream.SKY, 0), count).astype(float)
    assert len(x) == count and kstest(x, "norm").pvalue > 1e-4
    pairs = x[: count // 2] * x[count // 2 + 1 :]
    for sample, mean, variance in ((x**2, 1, 2), (x**4, 3, 96), (pairs, 0, 1), (pairs**2, 1, 8)):
        assert abs(sample.mean() - mean) < threshold(4) * np.sqrt(variance / len(sample))


def test_noise_has_its_qq_qu_and_uu():
    survey = small_survey([TILTED], stokes="IQU", pattern=lumpy, qu=0.6)
    (i, q, u), variance = (
        Simulator(survey, 1).noises(range(200), Stream.NOISE)[0],
        survey.channels[0].variance,
    )
    found = np.array([i * i, q * q, q * u, u * u]) / variance[..., None]
    limit = threshold(4) * found.std(axis=(1, 2)) / np.sqrt(i.size)
    assert (np.abs(found.mean(axis=(1, 2)) - 1) < limit).all()


def test_seeds_streams_indices_and_channels_all_differ():
    keys = [
        (seed, stream, i, c)
        for seed in (1, 2)
        for stream in Stream
        for i in (0, 1, 2)
        for c in (0, 1)
    ]
    assert len({generator(*key).random() for key in keys}) == len(keys)


def test_fixed_sky_varies_only_the_noise():
    simulator = Simulator(small_survey([TILTED]), 1)
    quiet, noisy = (
        simulator.pseudo_cl(range(3), fixed_sky=True, noise=noise) for noise in (False, True)
    )
    assert (quiet == simulator.pseudo_cl(range(1), noise=False)).all()
    assert (noisy[0] != noisy[1]).all()


def test_stripes_have_their_spectrum_along_a_ring():
    ring = hp.ringinfo(16, np.array([20]))
    start, length, sin_theta = ring[0][0], ring[1][0], ring[3][0]
    transform, rng, count = (
        Transform(Healpix(16), np.arange(start, start + length)),
        np.random.default_rng(2),
        2000,
    )
    modes = np.fft.rfft(
        [Stripes(knee=10, slope=1.5).along_rings(transform, rng) for _ in range(count)]
    )[:, :-1]
    expected = (10 * sin_theta / np.maximum(np.arange(length // 2), 1)) ** 1.5
    ratio = (np.abs(modes) ** 2).mean(axis=0) / length / expected
    assert np.abs(ratio - 1).max() < threshold(len(ratio)) * np.sqrt(2 / count)


def test_both_maps_of_a_cross_spectrum_see_one_sky():
    survey = small_survey([TILTED], cross=True)
    first, second = Simulator(replace(survey, channels=(survey.channels[0],) * 2), 1).skies([4])
    assert first.any() and (first == second).all()


def test_transforms_that_interpolate_between_many_rings_are_the_plain_ones():
    """ducc0 does so only beyond 500 rings, so no smaller test reaches that path."""
    band = Patch(lon=0, lat=-20, window=TopHat(radius_deg=70))
    survey = small_survey([band], nside=256, stokes="QU", lmax=60, ells=[10, 35, 60], noise=0)
    maps = np.random.default_rng(0).normal(size=(1, 2, len(survey.pixels), 2))
    whole = np.zeros((3, 12 * 256**2))
    whole[1:, survey.pixels] = maps[0, ..., 0] * survey.view(0).weights("E")[0]
    ee = hp.anafast(whole, lmax=60, iter=0)[1, survey.ells]
    plain = Analyser(survey).pseudo_cl(maps)
    np.testing.assert_allclose(plain[0, 0, :3], ee, rtol=1e-9)
    single = Analyser(survey, None, np.float32, chunks=True).pseudo_cl(maps.astype(np.float32))
    assert np.abs(single - plain).max() < 1e-4 * np.abs(plain).max()
