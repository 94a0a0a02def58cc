"""Splits, against plain crossed spectra and healpy's maps of noise that is not configured."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
import split_maps
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import FALSE_ALARM, assert_scatter, threshold
from numpy.testing import assert_allclose
from scipy.stats import kstest
from split_maps import NSIDE, THREE, analysis, observation, skies

from gaborcl import InputError
from gaborcl._analysis.analyser import Analyser
from gaborcl._estimators.gls import Gls
from gaborcl._estimators.qml.iterated import IteratedQml
from gaborcl._estimators.splits import nulls
from gaborcl._survey.splits import Splits, equivalent_splits

DEPTHS = st.lists(st.floats(0.1, 10), min_size=2, max_size=16).map(np.array)
SCANS = {"scans": {"order": 1, "angles_deg": [30, -40], "length_deg": 60}}


@given(DEPTHS)
def test_the_forms_of_any_splits(depths):
    splits = Splits(depths / depths.sum())
    factors, combinations = splits.differences
    assert_allclose(combinations.T * factors @ combinations, splits.noise_form, atol=1e-12)
    assert_allclose(combinations.sum(axis=1), 0, atol=1e-7)
    assert splits.noise_form.diagonal() @ splits.variances == pytest.approx(1)
    for groups in nulls.default_nulls(len(depths)).values():
        form = nulls._form(groups, splits.shares)
        assert_allclose([form.diagonal(), form.sum(axis=1)], 0, atol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 4, 16])
def test_equal_splits_have_the_known_excess(count):
    excess = Splits.equal(count).excess
    assert excess == pytest.approx(count / (count - 1)) and equivalent_splits(excess) == count


@pytest.mark.parametrize("depths", [(3, 1), (4, 1, 1), (2, 1, 1, 0.5)])
def test_the_spectrum_is_the_mean_of_the_crossed_ones_weighted_by_depth(tmp_path, depths):
    found, maps = analysis(tmp_path, observation(depths=depths, rms=10), np.random.default_rng(1))
    survey, (own,) = found.survey, found.on_survey(maps).astype(float)
    shares = survey.channels[0].splits.shares
    # Each variance comes from some thousands of pixels.
    assert_allclose(shares, np.divide(depths, sum(depths)), rtol=0.15)
    two = Analyser(replace(survey, channels=survey.channels * 2, auto_spectra=False))
    crossed = list(permutations(range(len(depths)), 2))
    each = [two.pseudo_cl(own[[j, k], ..., None])[0] for j, k in crossed]
    mean = np.average(each, axis=0, weights=[shares[j] * shares[k] for j, k in crossed])
    assert_allclose(found.spectra(maps), mean, atol=1e-4 * np.abs(mean).max())


def test_a_copy_of_a_split_is_refused(tmp_path):
    maps = observation().maps(np.random.default_rng(1))
    maps[0, 3] = maps[0, 1]
    with pytest.raises(InputError, match="splits 1 and 3 of f150 are the same map"):
        skies.Analysis(observation().experiment(tmp_path, maps, **split_maps.KEYS))


def assert_honest_on_healpy_maps(folder, observed, count):
    rng = np.random.default_rng(32)
    found, maps = analysis(folder, observed, rng, patches="footprint", error_accuracy=0.02)
    gls, channels = Gls(found.model), found.findings(maps).channels
    forecast = gls.forecast()
    fits = gls.estimates(np.array([found.spectra(observed.maps(rng)) for _ in range(count)]))
    fits = fits.of_columns(slice(len(forecast.values)))
    quoted = np.sqrt(np.mean(fits.errors**2, axis=0))
    assert_scatter(fits.values, forecast.expected, quoted, width=0.1)
    pulls = (np.array([x.measured for x in channels]) - found.true_noise(observed, rng, 40)) / [
        x.errors for x in channels
    ]
    assert np.abs(pulls).max() < threshold(pulls.size) * np.sqrt(1 + 3 / 40)
    assert min((x.measured / x.configured)[:2].min() for x in channels) > 1.5


def test_noise_that_is_not_the_configured_one_sets_the_errors(tmp_path):
    observed = observation(depths=(2, 1, 1, 0.5), hits=skies.uneven_hits(NSIDE))
    assert_honest_on_healpy_maps(tmp_path, observed, 128)


@pytest.mark.slow
def test_the_same_in_three_channels_with_dust(tmp_path):
    assert_honest_on_healpy_maps(tmp_path, observation(THREE, hits=skies.uneven_hits(NSIDE)), 128)


def study(folder, bands, splits, **keys):
    observed = observation(bands)
    experiment = observed.experiment(folder, np.zeros((len(bands), 0)), **split_maps.KEYS | keys)
    for channel in experiment["channels"].values():
        channel["splits"] = splits
        channel["noise"] = {"uk_arcmin": 10 * channel["noise"]["uk_arcmin"]}
    white = {"model": "uniform", "pol_ratio": 1}
    return skies.Analysis(experiment | {"nside": NSIDE, "noise": white}).model


@pytest.mark.parametrize(
    ("bands", "splits", "keys", "estimator"),
    [
        (split_maps.ONE, 2, {}, Gls),
        pytest.param(THREE, 2, {}, Gls, marks=pytest.mark.slow),
        pytest.param(
            split_maps.ONE,
            3,
            {"filter": SCANS, "error_accuracy": 0.03},
            IteratedQml,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_study_simulates_splits(tmp_path, bands, splits, keys, estimator):
    model = study(tmp_path, bands, splits, **keys)
    made, simulator, indices = estimator(model), model.simulator(3), range(512)
    if estimator is Gls:
        fits = made.estimates(simulator.pair_spectra(indices))
    else:
        fits = made.realisations(simulator, indices)
    forecast, sampled = made.forecast(), made.sampled
    limit, values = threshold(len(forecast.values)), fits.values[:, : len(forecast.values)]
    doubt = 0 if sampled.of_mean is None else np.sqrt(sampled.of_mean / forecast.errors**2).max()
    allowed = {"bias": limit * doubt, "width": limit * sampled.accuracy.max()}
    assert_scatter(values, forecast.expected, forecast.errors, **allowed)
    assert (fits.probability < 0.01).mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("wrong_pattern", [False, True])
def test_clean_maps_have_uniform_probabilities(tmp_path, wrong_pattern, caplog):
    rng, hits = np.random.default_rng(33), skies.uneven_hits(NSIDE)
    observed = observation(depths=(2, 1, 1, 0.5), hits=hits, rms=3, knee=4)
    experiment = observed.experiment(tmp_path, observed.maps(rng), **split_maps.KEYS)
    if wrong_pattern:
        experiment["noise"] = {"model": "uniform", "pol_ratio": 1, "spectrum": {"slope": 3}}
    found = skies.Analysis(experiment | {"patches": "footprint"})
    assert ("a pattern of noise that differs" in caplog.text) == wrong_pattern
    findings = [found.findings(observed.maps(rng)) for _ in range(40)]
    # The spectra of one test are independent, unlike the tests of one spectrum.
    for chances in (
        [x.probability for x in findings],
        [x.channels[0].probability[0] for x in findings],
    ):
        assert kstest(np.ravel(chances), "uniform").pvalue > FALSE_ALARM
