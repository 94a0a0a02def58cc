import numpy as np
from scipy.optimize import curve_fit

from gaborcl._estimators.results.parameters import linear_fit
from gaborcl._survey.cosmology import Derivatives

ELL = np.arange(40)
RNG = np.random.default_rng(1)
WINDOWS = RNG.normal(size=(8, 2 * 40))
COVARIANCE = np.cov(RNG.normal(size=(8, 30)))
EXPECTED, DATA = RNG.normal(size=(2, 8))
# Parameters come in any units: As is 2e-9.
A, B, C = RNG.normal(size=(3, 2, 40)) * np.array([1e9, 1, 1e-3])[:, None, None]


def fit(**slopes):
    derivatives = Derivatives(tuple(slopes), np.zeros(len(slopes)), np.array([*slopes.values()]))
    return linear_fit(derivatives, expected=EXPECTED, covariance=COVARIANCE, windows=WINDOWS)


def test_the_fit_and_its_covariance_are_those_of_a_general_minimiser():
    def model(_, a, b):
        return EXPECTED + WINDOWS @ ((1e-9 * a * A + b * B) * ELL * (ELL + 1) / 2 / np.pi).ravel()

    best, covariance = curve_fit(model, None, DATA, sigma=COVARIANCE, absolute_sigma=True)
    found, units = fit(a=A, b=B), np.array([1e-9, 1])
    np.testing.assert_allclose(found.values(DATA), best * units, rtol=1e-4)
    np.testing.assert_allclose(
        found.parameters(found.expected, COVARIANCE).covariance,
        covariance * np.outer(units, units),
        rtol=1e-4,
    )
    assert found.problems == ("", "")


def test_degenerate_parameters_are_named_and_the_rest_are_marginalised_over_them():
    found = fit(a=A, b=B, twin=-3 * A, idle=0 * A)
    assert found.problems == (
        "cannot be told from twin",
        "",
        "cannot be told from a",
        "does not change these band powers",
    )
    assert np.isnan(found.values(DATA)[[0, 2, 3]]).all()
    np.testing.assert_allclose(found.gain[1], fit(a=A, b=B).gain[1], rtol=1e-4)


def test_a_degeneracy_that_only_rounding_breaks_is_named_too():
    found = fit(a=A, b=B, near=1e-9 * A + B + C)
    assert found.problems[2] == "cannot be told from a and b"
