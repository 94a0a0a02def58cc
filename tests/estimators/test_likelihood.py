import numpy as np
import pytest
from scipy.optimize import minimize
from surveys import holes, lumpy, modelled, small_survey

from gaborcl import Bins, Gaussian, Patch
from gaborcl._estimators.likelihood.estimator import derivatives, evaluate, fit
from gaborcl._simulation.simulate import Simulator

PATCHES = [Patch(lon=lon, lat=10, window=Gaussian(fwhm_deg=35)) for lon in (0, 120, 240)]


@pytest.fixture(scope="module", params=["one", "shared", "masked"])
def problem(request):
    options = {"pattern": lumpy, "mask": holes} if request.param == "masked" else {}
    survey = small_survey(PATCHES[:1] if request.param == "one" else PATCHES, **options)
    # The last band is an extra one that does not follow the fit.
    model = modelled(survey, Bins(edges=(2, 12, 22, 32))).tensors
    assert not model.follows_fit[-1]
    return model, Simulator(survey, 1).pseudo_cl(range(1))[0]


def objective(model, data, powers):
    total = 0
    for block, covariance in model.covariances(model.amplitudes(powers)):
        if np.linalg.eigvalsh(covariance)[0] <= 0:
            return np.inf
        for d in data[block.members] - block.noise - block.response @ powers:
            total += d @ np.linalg.solve(covariance, d) + np.linalg.slogdet(covariance)[1]
    return total


def test_gradient_and_hessian_match_finite_differences(problem):
    model, data = problem
    scale = model.fiducial
    powers, steps = scale * [1.2, 0.8, 1.1, 0.9], 1e-4 * np.diag(scale)
    point = evaluate(model, data, powers)
    local = derivatives(model, point)

    def central(function):
        return (
            np.array([function(powers + step) - function(powers - step) for step in steps]) / 2e-4
        )

    # Central differences err by step², 1e-8, times the third derivative.
    np.testing.assert_allclose(
        point.gradient * scale, central(lambda p: objective(model, data, p)), atol=1e-5
    )
    numeric = central(lambda p: evaluate(model, data, p).gradient * scale)
    np.testing.assert_allclose(local.hessian * np.outer(scale, scale), numeric, atol=1e-4)


def test_fisher_matrix_is_half_the_mean_hessian(problem):
    model, _ = problem
    powers = model.fiducial
    mean = np.array([b.noise + b.response @ powers for b in model.blocks for _ in b.members])
    # The Hessian is quadratic in the data, so its mean needs only ± each column of √M.
    at_mean = derivatives(model, evaluate(model, mean, powers))
    total = at_mean.hessian.copy()
    for block, covariance in model.covariances(model.amplitudes(powers)):
        for patch in block.members:
            for column in np.linalg.cholesky(covariance).T:
                shift = np.outer(np.arange(len(mean)) == patch, column)
                points = [evaluate(model, mean + sign * shift, powers) for sign in (1, -1)]
                pair = [derivatives(model, point).hessian for point in points]
                total += np.mean(pair, axis=0) - at_mean.hessian
    scale = np.outer(powers, powers)
    np.testing.assert_allclose(total / 2 * scale, at_mean.fisher * scale, atol=1e-7)


def test_fit_is_the_minimum_that_a_general_optimiser_finds(problem):
    model, data = problem
    scale = model.fiducial
    powers, covariance, _, converged = fit(model, data, scale, np.diag(scale**2))
    best = minimize(
        lambda x: objective(model, data, x * scale),
        np.ones(4),
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-10, "maxiter": 4000},
    )
    assert converged
    assert (np.abs(powers - (best.x * scale)[:3]) < 1e-3 * np.sqrt(covariance.diagonal())).all()
