import numpy as np
import pytest
from montecarlo import assert_scatter, threshold
from surveys import fitted, lumpy, modelled, small_survey

from gaborcl import Bins, Gaussian, Patch, TopHat
from gaborcl._estimators.likelihood.estimator import Likelihood
from gaborcl._moments.probe_run import ACCURACY
from gaborcl._sphere import directions
from gaborcl._survey.foregrounds import Foreground, Foregrounds
from gaborcl._survey.seds import Passband

WINDOW, BINS = Gaussian(fwhm_deg=30), Bins(edges=(2, 22, 42, 65))


def test_repeating_a_patch_adds_nothing():
    patch = Patch(lon=10, lat=40, window=WINDOW)
    one, four = (small_survey([patch] * n, nside=32, pattern=lumpy) for n in (1, 4))
    alone, (model, _, covariance, honest) = fitted(one, BINS)[-1], fitted(four, BINS)
    limit = threshold(3) * np.sqrt(2) * ACCURACY
    np.testing.assert_allclose(honest.forecast().errors, alone.forecast().errors, rtol=limit)
    tensors = model.tensors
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
        estimator = Likelihood(model.tensors, model.weights, covariance)
    found = estimator.patch_estimates(data)
    for patch, pseudo, values in zip(patches, data, found.values, strict=True):
        own = modelled(small_survey([patch], nside=32, ells=survey.ells), BINS)
        truth = own.weights.values(pseudo[None, None])[0]
        if name == "likelihood":
            truth = Likelihood(own.tensors, own.weights).band_powers(pseudo[None]).values
        np.testing.assert_allclose(values, truth, rtol=1e-6)
    np.testing.assert_allclose(found.average, found.values.mean(axis=0))
    # These patches do not touch, so they are all but independent.
    independent = np.linalg.norm(found.scatter, axis=0) / 3
    np.testing.assert_allclose(found.average_errors, independent, rtol=threshold(3) * ACCURACY)


@pytest.mark.slow
def test_single_patches_of_several_channels_scatter_as_quoted():
    dust = Foreground("dust", "greybody", 353, 1.54, 20, 0, (("TT", 3e4),), (("TT", -0.4),))
    channels = [{"passband": Passband.at(ghz)} for ghz in (90, 150, 280)]
    patches = [Patch(lon=lon, lat=0, window=WINDOW) for lon in (0, 120, 240)]
    survey = small_survey(
        patches, nside=32, ells=np.arange(5, 64, 6), pattern=lumpy,
        recipe=channels[0], more=channels[1:], foregrounds=Foregrounds((dust,)),
    )  # fmt: skip
    _, simulator, _, gls = fitted(survey, BINS)
    found = [gls.patch_estimates(sky) for sky in simulator.pair_spectra(range(200))]
    expected = gls.forecast().expected
    for name, error in (("values", "errors"), ("average", "average_errors")):
        pulls = np.array([(getattr(x, name) - expected) / getattr(x, error) for x in found])
        pulls = pulls.reshape(len(found), -1)
        # An error that follows its own sky biases a pull, and a patch's errors are those of M₀.
        assert_scatter(pulls, 0 * pulls[0], np.ones(pulls.shape[1]), bias=0.1, width=0.05)
