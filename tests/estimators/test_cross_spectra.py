"""Every pair of several channels against dense algebra on healpy's single modes."""

import dense
import dense_modes
import numpy as np
import pytest
from montecarlo import assert_scatter, threshold
from surveys import holes, lumpy, modelled, small_survey

from gaborcl import Bins, Patch, TopHat
from gaborcl._estimators.covariance.goals import _PAIRS_ROUGHER
from gaborcl._moments.response import PatchResponse
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.combined import combined
from gaborcl._survey.foregrounds import Foreground, Foregrounds
from gaborcl._survey.seds import Passband
from gaborcl._survey.sources.coloured import ColouredNoise, knee_spectrum

BINS = Bins(edges=(6, 18, 30))


def component(name, sed, pivot_ghz, index, index_variance, **amplitudes):
    slopes = tuple((spectrum, -0.4) for spectrum in amplitudes)
    return Foreground(
        name=name, sed=sed, pivot_ghz=pivot_ghz, index=index, kelvin=20.0,
        index_variance=index_variance, amplitudes=tuple(amplitudes.items()), slopes=slopes,
    )  # fmt: skip


FOREGROUNDS = Foregrounds(
    (
        component("dust", "greybody", 353.0, 1.5, 0.02, TT=3e4, EE=900.0, BB=400.0),
        component("synchrotron", "power_law", 23.0, -3.0, 0.0, TT=2e4, EE=200.0, BB=100.0),
    ),
    correlation=0.2,
)


def channel(ghz, knee):
    noise = ColouredNoise(knee_spectrum([knee, knee / 2], [2.5, 2], 4, 32))
    return {"passband": Passband.at(ghz), "noise": noise, "name": f"f{ghz}"}


def three_channels(patches, **options):
    more = [channel(40, 10), channel(280, 25)]
    return small_survey(
        patches,
        recipe=channel(145, 15),
        more=more,
        foregrounds=FOREGROUNDS,
        pattern=lumpy,
        **options,
    )


def disc(lat, radius_deg, lon=40):
    return Patch(lon=lon, lat=lat, window=TopHat(radius_deg=radius_deg))


CASES = {
    "QU with holes": lambda: three_channels([disc(25, 30)], stokes="QU", mask=holes, qu=0.3),
    "I, two patches, crossed": lambda: three_channels(
        [disc(25, 30), disc(45, 30)], remove_dipole=False, auto_spectra=False
    ),
    "IQU, standard B": lambda: three_channels(
        [disc(90, 28)], stokes="IQU", purify=False, ells=np.arange(5, 32, 6)
    ),
}


def rows_of(survey, pair_weights):
    """The linear map as weights (pairs × bins, patches, pairs, inputs)."""
    shape = (len(survey.patches), len(pair_weights.scale), len(survey.ells))
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return (
        (pair_weights.powers(units) + pair_weights.bias)
        .reshape(len(units), -1)
        .T.reshape(-1, *shape)
    )


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] if "IQU" in name else []) for name in CASES],
)
def test_means_and_covariance_of_three_channels(name):
    survey = CASES[name]()
    model, truth = modelled(survey, BINS, accuracy=0.02), dense_modes.Truth(survey)
    pair_weights = model.pair_weights
    sky = dense_modes.sky_covariance(survey) + dense_modes.foreground_covariance(survey)
    total = sky + dense_modes.noise_covariance(survey)
    expected, rows = (
        pair_weights.pair_bands.expected(survey.sky_spectra),
        rows_of(survey, pair_weights),
    )
    # Every third pair, since the dense covariance is costly.
    some = (
        np.arange(len(rows)).reshape(expected.shape)[:: 3 if survey.stokes == "IQU" else 1].ravel()
    )
    covariance = truth.covariance(rows[some], total)
    errors = np.sqrt(covariance.diagonal())
    (mean,) = pair_weights.powers(truth.pair_means(total)[None])
    assert (np.abs(mean - expected).ravel()[some] < 1e-8 * errors).all()

    # Any fixed sum of the pairs stands in for the fit here: their plain mean.
    to_cmb = np.einsum("sp,bc->sbpc", survey.pairing.shares, np.eye(2)).reshape(-1, *expected.shape)
    model.to_cmb = to_cmb
    simulator, found = model.simulator(1), model.covariance
    dense_found, accuracy = found.pairs.dense()[np.ix_(some, some)], _PAIRS_ROUGHER * 0.02
    pulls = (np.sqrt(dense_found.diagonal()) / errors - 1) / accuracy
    assert np.abs(pulls).max() < threshold(len(pulls))
    assert np.sqrt(np.mean(pulls**2)) < 1
    assert dense.worst_error(dense_found, covariance) < 2 * accuracy * threshold(covariance.size)
    of_sums = truth.covariance(np.tensordot(to_cmb.reshape(len(to_cmb), -1), rows, 1), total)
    assert found.accuracy.max() <= 0.02
    assert dense.worst_error(found.total, of_sums) < 2 * 0.02 * threshold(of_sums.size)

    values = pair_weights.powers(simulator.pair_spectra(range(1000))).reshape(1000, -1)[:, some]
    assert_scatter(values, expected.ravel()[some], errors)


def test_the_sky_gives_its_own_mean_like_any_source():
    survey = CASES["QU with holes"]()
    truth, simulator = dense_modes.Truth(survey), Simulator(survey, 1)
    sky = dense_modes.sky_covariance(survey) + dense_modes.foreground_covariance(survey)
    mean = simulator.sky.mean(PatchResponse(survey.view(0), Coupling(survey.ells, survey.lmax)))
    pairing = survey.pairing
    found = [mean[a, b, s] for (a, b, _), s in zip(pairing.pairs, pairing.spectrum_of, strict=True)]
    (true,) = truth.pair_means(sky)
    assert np.abs(found - true).max() < 1e-9 * np.abs(true).max()


@pytest.mark.parametrize("purify", [True, False])
def test_the_two_orders_of_eb_are_told_apart(purify):
    """One of two maps is turned, so that its B has some of the other's E, but not the reverse."""
    survey = small_survey(
        [disc(25, 60)], stokes="QU", cross=True, purify=purify, bb=0.0, beam_arcmin=4500 / 16
    )
    pair_weights = modelled(survey, Bins(edges=(2, 12, 22, 33))).pair_weights
    ell, pixels = dense_modes.mode_ells(32), survey.pixels
    e, b = (dense_modes.mode_maps(16, 32, x)[:, 1:, pixels].reshape(len(ell), -1) for x in "EB")
    # A flat D_ℓ, which flat bins measure exactly.
    flat = np.where(ell > 1, 2 * np.pi / np.maximum(ell * (ell + 1), 1), 0)
    between = e.T * (flat * survey.mean_beam_product[0, ell]) @ b
    covariance = np.block([[0 * between, between], [between.T, 0 * between]])
    (powers,) = pair_weights.powers(dense_modes.Truth(survey).pair_means(covariance)[None])
    found = dict(zip((pair.name for pair in survey.pairing.pairs), powers, strict=True))
    # Pixels leave a little E in a pure B mode.
    np.testing.assert_allclose([found["EB"], found["BE"]], [[1] * 3, [0] * 3], atol=5e-3)


def test_a_channels_noise_is_positive_where_unlike_windows_are_mixed():
    """On a hit map, W Ñ of a shallow channel can be negative, and is no measure of its errors."""

    def hits(nside, pixels):
        return np.exp((dense.angles(nside, pixels, 40, 25) / 25) ** 2)

    more = [channel(40, 10), channel(280, 25)]
    survey = small_survey(
        None, stokes="QU", ells="default", pattern=hits, recipe=channel(145, 15), more=more,
        mask=lambda nside, pixels: 1.0 * (dense.angles(nside, pixels, 40, 25) < 70),
        foregrounds=FOREGROUNDS,
    )  # fmt: skip
    pair_bands = modelled(survey, BINS).pair_weights.pair_bands
    assert (pair_bands.noise > 0).all() and (pair_bands.modes > 0).all()


@pytest.mark.parametrize("auto_spectra", [True, False])
@pytest.mark.parametrize("shape", ["flat", "template"])
def test_deep_channels_with_unlike_beams_do_as_well_as_the_sharpest(auto_spectra, shape):
    """Their skies do not cancel to the noise, and a fit that counts on it has huge errors."""
    bins = Bins(edges=(2, 12, 22, 33), shape=shape)
    survey = small_survey(
        [disc(25, 35)], ells="default", noise=1e-6, more=[{}] * 3, auto_spectra=auto_spectra
    )
    model = modelled(survey, bins)
    pair_weights, to_cmb = model.pair_weights, model.to_cmb
    rows = np.tensordot(to_cmb.reshape(len(to_cmb), -1), rows_of(survey, pair_weights), 1)

    def errors(survey, rows):
        total = dense_modes.sky_covariance(survey) + dense_modes.noise_covariance(survey)
        return np.sqrt(dense_modes.Truth(survey).covariance(rows, total).diagonal())

    one_map = combined(survey, sharpest=True)
    sharpest = errors(one_map, modelled(one_map, bins).weights.reported)
    assert (errors(survey, rows) < 1.1 * sharpest).all(), errors(survey, rows) / sharpest
