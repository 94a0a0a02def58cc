"""What makes a few maps enough: shared variances and correlations, low bins and mixed skies."""

from dataclasses import replace
from functools import cache

import dense_modes
import ducc0
import numpy as np
import pytest
from montecarlo import threshold
from scipy.stats import chi2, ks_2samp
from surveys import holes, lumpy, modelled, small_survey

from gaborcl._analysis.basis import Basis
from gaborcl._estimators.average.fit import AverageFit
from gaborcl._estimators.covariance.correlations import smoothed_correlation
from gaborcl._estimators.covariance.goodness_skies import drawn_spectra, mixed_spectra
from gaborcl._estimators.covariance.low_bins import low_bins
from gaborcl._estimators.covariance.probes import Options, make_covariance
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.covariance.sharing import Sharing
from gaborcl._estimators.model import Choices, Model
from gaborcl._moments.linalg import unit_diagonal
from gaborcl._moments.probe_maps import ProbeMaps
from gaborcl._moments.probe_run import ACCURACY, Measured
from gaborcl._survey.bands import Bins, even_edges
from gaborcl._survey.filters.scans import ScanPattern
from gaborcl._survey.splits import Splits

CHANCE = 0.04


def readout_of(model):
    return BandReadout(model.survey, model.weights, model.pair_weights, model.to_cmb)


def covariance_of(model, seed, **options):
    moments = (model.weights, model.noise, readout_of(model))
    return make_covariance(
        model.simulator(seed), *moments, Options(filtering=model.filtering, **options)
    )


def with_holes(nside, bins, first, **changes):
    survey = small_survey(None, nside=nside, mask=holes, pattern=lumpy, ells="default", **changes)
    return survey, Bins(edges=tuple(even_edges(bins, first, 2 * nside)))


@cache
def sharing():
    model = modelled(*with_holes(32, 28, 9))
    return Sharing(model.survey, model.weights)


def shared(true, rng, common=0.0):
    """ln of the shared variances over the `true` ones, and its stated uncertainty."""
    measured = true * np.exp(CHANCE * rng.normal(size=len(true)) + common * rng.normal())
    chance = (CHANCE**2 + common**2) * measured**2
    variances, uncertainty = sharing()(Measured(measured, chance, np.array([common**2])))
    return np.log(variances / true), np.sqrt(uncertainty) / variances


@pytest.mark.parametrize("common", [0, 0.03])
@pytest.mark.parametrize("roughness", [0, 0.03, 0.2])
def test_the_stated_uncertainty_includes_that_of_sharing(roughness, common):
    rng, trials = np.random.default_rng(1), 40
    smooth = 1.2 - 0.2 * np.exp(-np.arange(28) / 6)
    each = [
        shared(smooth * np.exp(roughness * rng.normal(size=28)), rng, common) for _ in range(trials)
    ]
    misses, stated = np.swapaxes(each, 0, 1)
    # At worst, all the bins of a trial miss together.
    assert ((misses / stated) ** 2).mean() < chi2.isf(1e-4, trials) / trials
    gain = np.sqrt(((misses**2).mean() - common**2).clip(min=0)) / CHANCE
    assert gain < 0.7 or roughness
    assert np.median(stated) > 0.9 * CHANCE or roughness < 0.2


def test_a_bin_that_stands_apart_gets_its_own_and_spoils_no_other():
    true = np.where(np.arange(28) == 17, 1.4, 1.0)
    misses, stated = shared(true, np.random.default_rng(1))
    assert stated[17] == pytest.approx(CHANCE, rel=0.02) and np.median(stated) < 0.6 * CHANCE
    assert np.abs(misses / stated).max() < threshold(28)


@pytest.mark.parametrize("strong", [False, True])
def test_correlations_lose_their_chance_and_keep_what_is_real(strong):
    bins, pairs, distance = 40, 600, np.abs(np.subtract.outer(*[np.arange(80)] * 2))
    true = np.eye(80) - 0.2 * (distance == 1) + 0.01
    # The guide knows nothing of the correlation between two spectra.
    true += strong * 0.45 * (distance == bins) * np.cos(np.add.outer(*[np.arange(80)] * 2) / 9)
    true = unit_diagonal(true)[0]
    samples = np.linalg.cholesky(true) @ np.random.default_rng(1).normal(size=(80, pairs))
    measured = unit_diagonal(samples @ samples.T)[0]
    chance = np.full((80, 80), 1 / pairs)
    smoothed = smoothed_correlation(measured, np.eye(80), chance, spectra=2)
    too_large = [np.linalg.solve(x, true).diagonal().mean() - 1 for x in (measured, smoothed)]
    assert too_large[0] > 0.1 and abs(too_large[1]) < too_large[0] / 4
    assert np.abs(smoothed - true).max() < threshold(true.size) / np.sqrt(pairs)


def test_correlations_with_a_fine_structure_stay_as_measured():
    rng = np.random.default_rng(1)
    tight = rng.normal(size=60)
    samples = rng.normal(size=(60, 900))
    # One sum of the bins is far better known than any element could show.
    samples -= 0.9 * np.outer(tight, tight @ samples) / (tight @ tight)
    measured = unit_diagonal(samples @ samples.T)[0]
    assert smoothed_correlation(measured, np.eye(60), np.full((60, 60), 1 / 900), 1) is measured


def spiked(survey):
    ell = np.arange(survey.lmax + 1)
    return replace(survey, cl=survey.cl * np.where(ell == 21, 8, 1))


@pytest.mark.parametrize(
    ("change", "filtering"),
    [
        (None, None),
        (spiked, None),
        pytest.param(None, ScanPattern(1, (35.0, -60.0), 60.0), marks=pytest.mark.slow),
    ],
)
def test_the_stated_accuracy_holds_over_seeds_against_dense_algebra(change, filtering):
    survey, bins = with_holes(16, 12, 9, noise=0 if filtering else 1, recipe={"filter": filtering})
    survey = change(survey) if change else survey
    model = modelled(survey, bins)
    sky, noise = dense_modes.sky_covariance(survey), dense_modes.noise_covariance(survey)
    if filtering:
        identity = np.eye(len(survey.pixels), dtype=np.float32)[None]
        (matrix,) = survey.filters[0].between(identity, survey.pixels, survey.pixels)
        sky = matrix @ sky @ matrix.T
    true = dense_modes.Truth(survey).covariance(model.weights.reported, sky + noise).diagonal()
    pulls = []
    for seed in range(1, 6):
        covariance = covariance_of(model, seed)
        assert covariance.accuracy.max() <= ACCURACY
        variances = covariance.total.diagonal() - (covariance.of_mean if filtering else 0)
        pulls.append((np.sqrt(variances / true) - 1) / covariance.accuracy)
    assert np.abs(pulls).max() < threshold(np.size(pulls))
    # Bins that share miss together, so a third of them count.
    count = np.size(pulls) // 3
    assert np.mean(np.square(pulls)) < chi2.isf(1e-4, count) / count


def test_low_bins_get_cheaper_maps_of_their_own_and_stay_true():
    survey, bins = with_holes(32, 12, 2)
    model = Model(survey, Choices(bins), basis=Basis())
    low = low_bins(model.simulator(1), model.weights)
    assert low.lmax < survey.lmax and low.inputs <= len(survey.ells) / 4
    found = covariance_of(model, 1)
    skies = found.probes[0]
    assert (skies[low.bands] > skies[-1]).all() and found.accuracy.max() < 1.05 * ACCURACY
    long = covariance_of(modelled(survey, bins), 2, accuracy=0.005, shared=False)
    misses = np.sqrt(found.total.diagonal() / long.total.diagonal()) - 1
    assert np.abs(misses / np.hypot(found.accuracy, long.accuracy)).max() < threshold(len(misses))


@pytest.mark.parametrize("splits", [None, Splits(np.array([0.5, 0.3, 0.2]))])
def test_mixtures_of_a_few_maps_have_the_chi2_of_new_skies(splits):
    survey, bins = with_holes(32, 6, 9, noise=5, recipe={"splits": splits})
    model = modelled(survey, bins, accuracy=0.05)
    simulator, pair_weights = model.simulator(2), model.pair_weights
    maps = ProbeMaps(simulator, readout_of(model))
    maps.grow([48, 48])
    mixed = mixed_spectra(simulator, pair_weights, maps)
    drawn = drawn_spectra(simulator, pair_weights, 1024)
    # The mixtures' mean is that of their 48 maps.
    apart = (mixed.mean(axis=0) - drawn.mean(axis=0)) / drawn.std(axis=0)
    assert np.abs(apart).max() < threshold(apart.size) * np.sqrt(1 / 48 + 1 / 256 + 1 / 1024)
    fit = AverageFit(model.weights, pair_weights, model.covariance)
    of_mixed, of_drawn = (fit.fits(pair_weights.powers(x), x).chi2 for x in (mixed, drawn))
    assert ks_2samp(of_mixed, of_drawn).pvalue > 1e-4


def test_the_number_of_threads_changes_no_result():
    model, found = modelled(*with_holes(16, 8, 9, stokes="QU", cross=True)), []
    usual = ducc0.misc.thread_pool_size()
    try:
        for threads in (1, 3):
            ducc0.misc.resize_thread_pool(threads)
            found.append(covariance_of(model, 1, accuracy=0.03))
    finally:
        ducc0.misc.resize_thread_pool(usual)
    one, three = found
    assert (one.probes == three.probes).all()
    np.testing.assert_allclose(one.total.diagonal(), three.total.diagonal(), rtol=1e-5)
    np.testing.assert_allclose(one.pairs.variances, three.pairs.variances, rtol=1e-5)
