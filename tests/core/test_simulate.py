from dataclasses import replace

import dense
import healpy as hp
import numpy as np
import pytest
from montecarlo import assert_scatter, threshold
from surveys import holes, lumpy, small_survey

from gaborcl import Adaptive, Bins, Gaussian, Patch
from gaborcl._core.analysis import Analyser
from gaborcl._core.build import analytic_model
from gaborcl._core.noise import Stripes
from gaborcl._core.polar import applies, polar_basis
from gaborcl._core.rings import RingPatch
from gaborcl._core.simulate import Simulator, Stream, generator
from gaborcl._core.transform import Transform

WINDOW = Gaussian(fwhm_deg=35)
NORTH, SOUTH, TILTED = (Patch(lon=40, lat=lat, window=WINDOW) for lat in (90, -90, 25))


@pytest.mark.parametrize("patch", [NORTH, SOUTH])
def test_fast_skies_have_exactly_the_pixel_covariance(patch):
    survey = small_survey([patch])
    basis = polar_basis(survey)
    responses = basis.synthesise(np.eye(basis.draws))
    truth = dense.sky_covariance(16, survey.pixels, survey.cl * survey.transfer)
    np.testing.assert_allclose(responses.T @ responses, truth, atol=1e-7 * truth.max())


def test_truncated_factors_lose_no_power_at_any_multipole():
    survey = small_survey(
        [Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=15))], nside=128, ells=[10, 130, 256]
    )
    basis, mean = polar_basis(survey), np.zeros(3)
    assert basis.factors[0].shape[1] < basis.factors[0].shape[0]
    for m, (analysis, factor) in enumerate(zip(basis.analyses, basis.factors, strict=False)):
        nphi = basis.rings.nphi[basis.first_ring[m] :][: len(factor)]
        mean[3 - len(analysis) :] += (4 if m else 1) * ((analysis * nphi @ factor) ** 2).sum(axis=1)
    exact = RingPatch.of(survey, 0).kernel() @ (survey.cl * survey.transfer)
    np.testing.assert_allclose(mean / (2 * survey.ells + 1), exact, rtol=1e-8)


@pytest.mark.parametrize(
    ("patch", "fast"), [(NORTH, True), (SOUTH, True), (NORTH, False), (TILTED, False)]
)
def test_pseudo_cl_is_the_plain_pixel_sum(patch, fast):
    survey = small_survey([patch], mask=holes)
    sky, weight = np.random.default_rng(0).normal(size=3072), np.zeros(3072)
    weight[survey.pixels] = (
        dense.gaussian(16, survey.pixels, patch.lon, patch.lat, 35) * survey.mask
    )
    found = Analyser(survey, polar_basis(survey) if fast else None).pseudo_cl(
        sky[survey.pixels][None, None]
    )
    np.testing.assert_allclose(
        found[0, 0], hp.anafast(sky * weight, lmax=32, iter=0)[survey.ells], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("patch", "fast", "options"),
    [
        (NORTH, True, {}),
        (NORTH, False, {}),
        (TILTED, False, {"remove_dipole": True}),
        (TILTED, False, {"cross": True}),
        (Patch(lon=0, lat=-90, window=Adaptive(radius_deg=40)), True, {"remove_dipole": True}),
    ],
)
def test_realisations_have_the_analytic_moments(patch, fast, options):
    survey = small_survey([patch], nside=32, pattern=lumpy, **options)
    model = analytic_model(survey, Bins(edges=(2, 30, 65)))
    data = Simulator(survey, 1, polar_basis(survey) if fast else None).pseudo_cl(range(2000))
    assert_scatter(data, model.signal + model.noise, model.sigma(), width=0.01)


@pytest.mark.parametrize("fast", [True, False])
def test_a_realisation_depends_on_its_index_alone(fast):
    survey = small_survey([NORTH])
    simulator = Simulator(survey, 7, polar_basis(survey) if fast else None)
    np.testing.assert_allclose(
        simulator.pseudo_cl(range(50))[33:36], simulator.pseudo_cl(range(33, 36)), rtol=1e-12
    )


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


def test_the_fast_path_is_chosen_only_where_it_holds():
    assert applies(512, 1024, [Patch(lon=0, lat=-90, window=Gaussian(fwhm_deg=15))], 1)
    others = [
        (16, 32, [TILTED], 1),
        (16, 32, [NORTH, SOUTH], 1),
        (16, 32, [NORTH], 2),
        (4096, 8192, [NORTH], 1),
    ]
    assert not any(applies(*case) for case in others)


def test_stripes_have_their_spectrum_along_a_ring():
    ring = hp.ringinfo(16, np.array([20]))
    start, length, sin_theta = ring[0][0], ring[1][0], ring[3][0]
    transform, rng, count = (
        Transform(16, np.arange(start, start + length)),
        np.random.default_rng(2),
        2000,
    )
    modes = np.fft.rfft([Stripes(knee=10, slope=1.5).draw(transform, rng) for _ in range(count)])[
        :, :-1
    ]
    expected = (10 * sin_theta / np.maximum(np.arange(length // 2), 1)) ** 1.5
    ratio = (np.abs(modes) ** 2).mean(axis=0) / length / expected
    assert np.abs(ratio - 1).max() < threshold(len(ratio)) * np.sqrt(2 / count)


def test_both_maps_of_a_cross_spectrum_see_one_sky():
    survey = small_survey([TILTED], cross=True)
    first, second = Simulator(replace(survey, channels=(survey.channels[0],) * 2), 1).sky([4])
    assert first.any() and (first == second).all()
