"""The probability of χ², from the χ² of right skies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import threshold
from scipy.stats import kstest

from gaborcl._estimators.results.goodness import Goodness, chance_of_either


def chi2_of_skies(seed, dof, few_modes, count):
    """A χ² times a factor that comes from a few modes, which gives it a long tail."""
    rng = np.random.default_rng(seed)
    return rng.chisquare(dof, count) * (1 + few_modes * rng.chisquare(2, count))


@given(st.integers(0, 1000), st.integers(2, 500), st.sampled_from([0, 0.1, 1, 10]))
def test_the_probability_falls_to_zero_as_chi2_grows(seed, dof, few_modes):
    goodness = Goodness.of(chi2_of_skies(seed, dof, few_modes, 128), dof)
    probability = goodness.probability(dof * np.logspace(-1, 8, 200))
    assert (np.diff(probability) <= 0).all()
    assert probability[-1] < 1e-12


def test_that_holds_for_a_negative_power():
    goodness = Goodness.of(1 + chi2_of_skies(0, 1, 1, 128), 40)
    assert goodness.power < 0
    assert goodness.probability(np.array([40 * 1e3])) < 1e-6


@pytest.mark.parametrize("few_modes", [0, 0.1])
def test_right_skies_have_uniform_probabilities(few_modes):
    count = 2000
    goodness = Goodness.of(chi2_of_skies(1, 30, few_modes, count), 30)
    found = goodness.probability(goodness.scale * chi2_of_skies(2, 30, few_modes, count))
    for level in (0.01, 0.5, 0.9):
        sampling = np.sqrt(2 * level * (1 - level) / count)
        assert abs((found < level).mean() - level) < threshold(6) * sampling


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.95])
def test_the_chance_of_either_of_two_tests_is_uniform(rho):
    rng = np.random.default_rng(1)
    simulated, data = (
        rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n) for n in (5000, 500)
    )
    chances = [chance_of_either(*np.vstack([one, simulated]).T) for one in data]
    assert kstest(chances, "uniform").pvalue > 1e-3
