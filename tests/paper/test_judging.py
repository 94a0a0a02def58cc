"""The small tools that claims are measured and judged with."""

import numpy as np
import pytest
from scipy.integrate import quad

from gaborcl._paper.measure.common import full_width, gaussian_family
from gaborcl._paper.stored import relative_moments, skewness
from gaborcl._paper.verdict import Claim, bootstrap


@pytest.mark.parametrize(
    ("value", "uncertainty", "verdict"),
    [
        (1.0, 0, "agrees"),
        (2.0, 0, "agrees"),
        (2.1, 0, "disagrees"),
        (2.1, 0.06, "inconclusive"),
        (2.1, 0.04, "disagrees"),
        (0.9, 0.06, "inconclusive"),
        (0.9, 0.04, "disagrees"),
        (np.nan, 0, "inconclusive"),
    ],
)
def test_the_verdict_follows_from_the_tolerance(value, uncertainty, verdict):
    assert Claim("", "", (value, uncertainty), 1, 2).verdict == verdict


def test_the_bootstrap_finds_the_error_of_a_mean_and_keeps_pairs():
    x = np.random.default_rng(1).normal(size=2500)
    # 200 redraws give a standard deviation to 5%.
    assert bootstrap(np.mean, x) == (x.mean(), pytest.approx(x.std() / 50, rel=0.2))
    assert bootstrap(lambda a, b: a.mean() - b.mean(), x, x + 1)[1] < 1e-12


def test_moments_of_known_samples():
    # Two points of weights 1/4 and 3/4.
    assert skewness(np.array([0.0, 0, 0, 1])) == pytest.approx(2 / np.sqrt(3))
    moments = relative_moments(np.array([[1.0, 15], [3, 5]]))
    np.testing.assert_allclose(moments, [[0.25, -0.25], [-0.25, 0.25]])


def test_the_width_of_a_sampled_peak():
    x = np.arange(100)
    peak = np.exp(-4 * np.log(2) * ((x - 40) / 9.3) ** 2)
    assert full_width(x, 3 * peak) == pytest.approx(9.3, rel=1e-3)
    assert np.isnan(full_width(x[38:], peak[38:]))


def test_the_top_hats_share_the_radius_and_the_integral():
    _, same_radius, same_integral = gaussian_family(15)
    sigma = np.radians(15) / np.sqrt(8 * np.log(2))
    integral = quad(lambda t: np.exp(-(t**2) / (2 * sigma**2)) * np.sin(t), 0, 3 * sigma)[0]
    assert np.radians(same_radius.radius_deg) == pytest.approx(3 * sigma)
    assert 1 - np.cos(np.radians(same_integral.radius_deg)) == pytest.approx(integral, rel=1e-5)
