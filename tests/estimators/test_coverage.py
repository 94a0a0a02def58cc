"""The likelihood's intervals, on exact draws of the spectra of one map or of several."""

import numpy as np
import pytest
from montecarlo import threshold
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2, wishart
from surveys import toy_spectra
from wishart import WholeSky

from gaborcl._estimators.joint.weights import JointWeights
from gaborcl._estimators.results.band_likelihood import BandLikelihood
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.foregrounds import Foreground, Foregrounds


def draws(signal, noises, modes, count, seed=1):
    """The spectra (count, p, p) of one map less its noise, or the mean of the cross-spectra of
    several, from the Wishart matrix of all their fields. `noises` is (maps, p).
    """
    maps, size = np.shape(noises)
    joint = np.kron(np.ones((maps, maps)), signal) + np.diag(np.ravel(noises))
    every = wishart(modes, joint / modes).rvs(count, random_state=seed)
    every = every.reshape(count, maps, size, maps, size)
    if maps == 1:
        return every[:, 0, :, 0] - np.diag(noises[0])
    return np.einsum("siajb,ij->sab", every, 1 - np.eye(maps)) / (maps * (maps - 1))


def one_bin(noises, fiducial, modes=10):
    """From a measured value to its likelihood."""
    maps = len(noises)
    form = np.eye(1) if maps == 1 else (1 - np.eye(maps)) / (maps * (maps - 1))
    product = form @ (fiducial + np.diag(noises))
    return lambda value: BandLikelihood(
        spectrum=np.array(["BB"]),
        lmin=np.array([2]),
        values=np.array([value]),
        fiducial=np.array([fiducial]),
        noise=np.array(noises, float)[:, None],
        covariance=np.array([[2 * np.trace(product @ product) / modes]]),
    )


@pytest.mark.parametrize(
    ("noises", "fiducial"),
    [
        ([10], 1.0),
        ([10, 10], 1.0),
        ([10, 10], 4.0),
        ([1, 1], 1.0),
        ([0.1, 0.1], 1.0),
        ([5, 20], 1.0),
        ([10, 10, 10, 10], 1.0),
    ],
)
def test_the_intervals_of_a_bin_of_ten_modes_cover(noises, fiducial):
    values = draws(np.eye(1), np.array(noises)[:, None], 10, 200_000)[:, 0, 0]
    assert_covers(one_bin(noises, fiducial), values, -noises[0] if len(noises) == 1 else -np.inf)


def assert_covers(likelihood_of, values, floor, allowances=(0.03, 0.015, 0.0009)):
    """For `values` whose truth is 1. No theory below `floor` has a likelihood."""
    sigma = values.std()

    def excess(value, limit):
        likelihood = likelihood_of(value)
        lowest = max(value - 2 * sigma, floor)
        best = minimize_scalar(
            lambda s: -2 * likelihood(np.array([s])),
            bounds=(lowest, value + sigma),
            options={"xatol": 0.01 * sigma},
        )
        return -2 * likelihood(np.ones(1)) - best.fun - limit

    # Wilks's theorem is off at order 1/ν even for an exact likelihood: for an auto-spectrum it
    # excludes 32.5%, 5.4% and 0.32%. Sampling adds 0.1, 0.05 and 0.012.
    for limit, allowed in zip((1, 3.84, 9), allowances, strict=True):
        low, high = (
            brentq(excess, 1, end, args=limit, xtol=0.003 * sigma)
            for end in np.quantile(values, [3e-5, 1])
        )
        excluded = ((values < low) | (values > high)).mean()
        assert excluded == pytest.approx(chi2.sf(limit, 1), abs=allowed)


DUST = Foregrounds(
    (Foreground("dust", "greybody", 353, 1.54, 20, 0, (("TT", 3000.0),), (("TT", 0.0),)),),
    priors=(("dust.index", 0.0), ("dust.slope.TT", 0.0)),
)


@pytest.mark.slow
@pytest.mark.parametrize("autos", [True, False], ids=["all pairs", "crossed"])
@pytest.mark.parametrize(
    ("ghz", "noises", "foregrounds"),
    [((90,) * 3, (30, 30, 30), None), ((90, 150, 150, 280), (20, 20, 20, 100), DUST)],
    ids=["splits", "dust"],
)
def test_the_cmb_of_several_channels_covers_in_a_bin_of_ten_modes(ghz, noises, foregrounds, autos):
    """Noise is about ten times the signal. The likelihood is made as Cobaya's is."""
    flat = np.pad(1 / dl_per_cl(50)[2:], (2, 0))
    sky = WholeSky(
        "I", flat[None], ghz, np.outer(noises, flat), (49, 51), foregrounds, autos=autos, f_sky=0.05
    )
    assert sky.modes.tolist() == [10]
    joint = sky.joint()
    forecast, of_a_map = (
        joint.configured.cmb,
        joint.fit(sky.source_spectra(), sky.model.expected).cmb,
    )
    # So many skies are fitted to first order only.
    (matrix,) = JointWeights(sky.model).matrix
    values = forecast.expected[0] + np.tensordot(sky.draw(200_000, 1) - sky.model.expected, matrix)

    def likelihood_of(value):
        return BandLikelihood(
            spectrum=forecast.spectrum,
            lmin=forecast.lmin,
            values=np.array([value]),
            fiducial=forecast.expected,
            noise=of_a_map.noise_by_map,
            covariance=forecast.covariance,
        )

    one_map = len(of_a_map.noise_by_map) == 1
    # docs/parameters.md gives these departures. Crossed splits' 68% intervals are too wide.
    allowances = (0.03 if autos else 0.06, 0.015, 0.0015)
    assert_covers(likelihood_of, values, -of_a_map.noise[0] if one_map else -np.inf, allowances)


@pytest.mark.parametrize("stokes", ["I", "QU", "IQU"])
@pytest.mark.parametrize(("autos", "maps"), [(True, 1), (False, 4)])
def test_equal_splits_reach_the_likelihood_as_themselves_or_as_their_mean(stokes, autos, maps):
    """Whatever the spectra, some of which have neither signal nor noise."""
    cl = toy_spectra(stokes, 50)
    noise = np.tile(10 * cl[0], (4, 1))
    sky = WholeSky(stokes, cl, (90,) * 4, noise, (20, 35, 51), autos=autos)
    result = sky.joint().fit(sky.source_spectra(), sky.model.expected).cmb
    own = np.isin(result.spectrum, ["TT", "EE", "BB"])
    assert len(result.noise_by_map) == maps
    assert not result.noise_by_map[:, ~own].any()
    each = sky.noise[: len(stokes)].ravel() * maps / 4
    np.testing.assert_allclose(result.noise_by_map[0, own], each, rtol=0.01)


@pytest.mark.parametrize("noises", [[10, 10], [1, 100], [3, 10, 30]])
def test_many_noisy_bins_would_not_add_up_to_a_bias(noises):
    """The mean slope of ln L at the truth is zero. Without the determinant it is up to 0.3/σ."""
    values = draws(np.eye(1), np.array(noises)[:, None], 10, 200_000)[:, 0, 0]
    likelihood_of, grid = one_bin(noises, 1.0), np.linspace(values.min(), values.max(), 100)
    likelihoods = map(likelihood_of, grid)
    slopes = [(f(np.array([1.001])) - f(np.array([0.999]))) / 0.002 for f in likelihoods]
    assert abs(np.interp(values, grid, slopes).mean()) * values.std() < 0.03


SKY = np.array([[900.0, -30, 0], [-30, 3, 0], [0, 0, 0.05]])


@pytest.mark.parametrize(
    "noises", [[[50, 1, 1], [100, 2, 2]], pytest.param([[50, 1, 1]] * 3, marks=pytest.mark.slow)]
)
def test_all_six_cross_spectra_cover_an_amplitude_that_is_not_the_fiducial(noises):
    noises, truth, count = np.array(noises, float), 1.6, 500
    rows, columns = np.array([[*map("TEB".index, name)] for name in SPECTRA["IQU"]]).T
    covariance = np.cov(draws(SKY, noises, 12, 40_000, seed=2)[:, rows, columns].T)
    fiducial, excess, chi2s = SKY[rows, columns], [], []
    for matrix in draws(truth * SKY, noises, 12, count):
        likelihood = BandLikelihood(
            spectrum=np.array(SPECTRA["IQU"]),
            lmin=np.full(6, 2),
            values=matrix[rows, columns],
            fiducial=fiducial,
            noise=noises[:, rows] * (rows == columns),
            covariance=covariance,
        )
        best = minimize_scalar(
            lambda a, f=likelihood: -2 * f(a * fiducial), bounds=(0.1, 6), options={"xatol": 0.05}
        )
        excess.append(-2 * likelihood(truth * fiducial) - best.fun)
        chi2s.append(likelihood.chi2(truth * fiducial))
    for claimed, limit in ((0.683, 1), (0.95, 3.84)):
        allowed = threshold(4) * np.sqrt(claimed * (1 - claimed) / count)
        assert np.mean(np.array(excess) < limit) == pytest.approx(claimed, abs=allowed)
    # Bartlett's factor for a 3 × 3 Wishart matrix of 12 modes is 1.1.
    assert np.mean(chi2s) == pytest.approx(6.3, abs=0.3 + threshold(2) * np.sqrt(12 / count))


def test_crossed_maps_with_no_noise_are_one_map():
    one, crossed = one_bin([0], 1.0)(1.7), one_bin([0, 0], 1.0)(1.7)
    theories = np.array([[0.5], [1.0], [3.0]])
    np.testing.assert_allclose(
        np.diff(list(map(crossed, theories))), np.diff(list(map(one, theories))), rtol=1e-4
    )
