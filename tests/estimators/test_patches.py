import numpy as np
import pytest
from montecarlo import assert_scatter, threshold
from surveys import fitted, lumpy, small_survey

from gaborcl import Bins, Gaussian, Patch, TopHat
from gaborcl._estimators.likelihood.estimator import Likelihood
from gaborcl._estimators.likelihood.model import likelihood_model
from gaborcl._estimators.model import pseudo_model
from gaborcl._moments.probe_stream import ACCURACY
from gaborcl._sphere import directions

WINDOW, BINS = Gaussian(fwhm_deg=30), Bins(edges=(2, 22, 42, 65))


def test_repeating_a_patch_adds_nothing():
    patch = Patch(lon=10, lat=40, window=WINDOW)
    one, four = (small_survey([patch] * n, nside=32, pattern=lumpy) for n in (1, 4))
    alone, (model, _, covariance, honest) = fitted(one, BINS)[-1], fitted(four, BINS)
    limit = threshold(3) * np.sqrt(2) * ACCURACY
    np.testing.assert_allclose(honest.forecast().errors, alone.forecast().errors, rtol=limit)
    tensors = likelihood_model(four, **vars(model))
    papers, widened = (Likelihood(tensors, model.weights, c).forecast() for c in (None, covariance))
    np.testing.assert_allclose(widened.errors, 2 * papers.errors, rtol=limit)


@pytest.mark.parametrize("mixed", [False, True])
def test_joint_errors_and_probabilities_of_crowded_patches_are_honest(mixed):
    lons, lats = (x[:14] for x in directions.even_grid(150))
    windows = [TopHat(radius_deg=30) if mixed and k % 2 else WINDOW for k in range(14)]
    patches = [Patch(lon=x, lat=y, window=w) for x, y, w in zip(lons, lats, windows, strict=True)]
    survey = small_survey(
        patches, nside=32, pattern=lumpy if mixed else None, ells=np.arange(5, 64, 6)
    )
    model, simulator, _, estimator = fitted(survey, BINS)
    forecast, fits = estimator.forecast(), estimator.estimates(simulator.pseudo_cl(range(1000)))
    naive = model.weights.guided_covariance(model.weights.reported).sum(axis=0).diagonal()
    assert (forecast.errors > 1.4 * np.sqrt(naive)).all() and estimator.redundancy > 2
    assert_scatter(fits.values, forecast.expected, forecast.errors, bias=0.03, width=0.03)
    assert (fits.probability < 0.01).mean() < 0.03


@pytest.mark.parametrize("name", ["gls", "likelihood"])
def test_each_patch_and_their_average(name):
    patches = [
        Patch(lon=0, lat=lat, window=w)
        for lat, w in ((90, WINDOW), (0, TopHat(radius_deg=30)), (-90, WINDOW))
    ]
    survey = small_survey(patches, nside=32, ells=np.arange(5, 64, 6))
    model, simulator, covariance, estimator = fitted(survey, BINS)
    data = simulator.pseudo_cl(range(1))[0]
    if name == "likelihood":
        estimator = Likelihood(likelihood_model(survey, **vars(model)), model.weights, covariance)
    found = estimator.patch_estimates(data)
    for patch, pseudo, values in zip(patches, data, found.values, strict=True):
        own = pseudo_model(alone := small_survey([patch], nside=32, ells=survey.ells), BINS)
        truth = own.weights.values(pseudo[None, None])[0]
        if name == "likelihood":
            truth = (
                Likelihood(likelihood_model(alone, **vars(own)), own.weights)
                .band_powers(pseudo[None])
                .values
            )
        np.testing.assert_allclose(values, truth, rtol=1e-6)
    np.testing.assert_allclose(found.average, found.values.mean(axis=0))
    # These patches do not touch, so they are all but independent.
    independent = np.linalg.norm(found.scatter, axis=0) / 3
    np.testing.assert_allclose(found.average_errors, independent, rtol=threshold(3) * ACCURACY)
