"""A map's posterior, against the exact likelihood of a whole sky on a grid."""

from dataclasses import replace

import numpy as np
import pytest
from montecarlo import threshold
from numpy.testing import assert_allclose

import gaborcl as gc
from gaborcl._estimators.results.parameters import linear_fit
from gaborcl._estimators.results.posterior import LIMITS, posterior
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.cosmology import Derivatives

MODES, NOISE = np.array([12.0, 30, 60, 100]), np.array([1.0, 1, 1.5, 3])
TENSORS, LENSING = np.array([100.0, 80, 30, 5]), np.array([0.5, 1, 2, 4])
FORECAST = gc.BandPowers(
    lmin=np.arange(2, 6),
    lmax=np.arange(2, 6),
    spectrum=np.array(["BB"]),
    values=LENSING,
    expected=LENSING,
    covariance=np.diag(2 * (LENSING + NOISE) ** 2 / MODES),
    windows=np.eye(6)[2:],
    noise=NOISE,
    chi2=np.nan,
    dof=0,
    probability=np.nan,
    converged=True,
)


def fit_with(priors):
    slopes = np.pad([TENSORS, LENSING] / dl_per_cl(5)[2:], ((0, 0), (2, 0)))[:, None]
    derivatives = Derivatives(("lensing", "r"), np.array([1.0, 0]), slopes[::-1])
    moments = {name: getattr(FORECAST, name) for name in ("expected", "covariance", "windows")}
    return linear_fit(derivatives, **moments, priors=priors)


def drawn(r, rng):
    total = (r * TENSORS + LENSING + NOISE) * rng.chisquare(MODES) / MODES
    return replace(FORECAST, values=total - NOISE)


@pytest.mark.parametrize(("r", "width"), [(0, np.inf), (0, 0.1), (0.05, np.inf), (-0.008, 0.3)])
def test_the_limits_are_those_of_a_grid(r, width):
    result = drawn(r, np.random.default_rng(7))
    grids = np.linspace(-0.4, 3, 700), (np.arange(2000) + 0.5) * 1.5e-4
    total = np.multiply.outer(grids[0], LENSING)[:, None] + np.outer(grids[1], TENSORS) + NOISE
    logs = -(MODES / 2 * ((result.values + NOISE) / total + np.log(total))).sum(axis=2)
    density = np.exp(logs - logs.max() - ((grids[0][:, None] - 1) / width) ** 2 / 2)
    found = posterior(fit_with({"lensing": width}), result)
    for number, grid in enumerate(grids):
        marginal = density.sum(axis=1 - number) / density.sum()
        exact = np.interp([*LIMITS.values()], marginal.cumsum() - marginal / 2, grid)
        limits = [found.quantile(share)[number] for share in LIMITS.values()]
        assert_allclose(limits, exact, atol=0.03 * (exact[1] - exact[0]))
    assert_allclose(np.trapezoid(*found.densities()[::-1]), 1)


@pytest.mark.slow
def test_the_upper_limit_covers():
    rng, fit, count = np.random.default_rng(8), fit_with({}), 200
    limits = np.array(
        [posterior(fit, drawn(0.05, rng), 256).quantile(0.95)[1] for _ in range(count)]
    )
    assert np.mean(limits < 0.05) < 0.05 + threshold(1) * np.sqrt(0.05 * 0.95 / count)
