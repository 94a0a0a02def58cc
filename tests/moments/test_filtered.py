"""Means and covariances through filters, against dense algebra on healpy's single modes."""

import dense
import dense_modes
import healpy as hp
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from scipy.stats import t as student
from surveys import holes, lumpy, modelled, small_survey

from gaborcl._io.matrix_file import MatrixLayout, matrix_of
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._sphere.car import Car
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.bands import Bins
from gaborcl._survey.filters.fourier import FourierCut
from gaborcl._survey.filters.scans import ScanPattern
from gaborcl._survey.foregrounds import Foreground, Foregrounds
from gaborcl._survey.seds import Passband
from gaborcl._survey.windows import Adaptive, Patch, TopHat

NSIDE, ACCURACY = 16, 0.04
BINS = Bins(edges=(6, 14, 22, 33))
SCANS, OTHER = ScanPattern(1, (35.0, -60.0), 60.0), ScanPattern(0, (80.0,), 40.0)
DISC = [Patch(lon=40, lat=25, window=TopHat(radius_deg=35))]
# The uncertainty of a mean is known from ten groups.
LIMIT = student.isf(1e-4 / 100, 9)


def leaky():
    """Each pixel loses the mean of its ring, and a tenth of what is left of I enters Q."""
    pixels = hp.query_disc(NSIDE, hp.ang2vec(40, 25, lonlat=True), np.radians(35))
    ring = hp.pix2ring(NSIDE, pixels)
    same = ring[:, None] == ring
    place = sparse.eye_array(12 * NSIDE**2).tocsc()[:, pixels]
    one = place @ sparse.csr_array(np.eye(len(pixels)) - same / same.sum(axis=1)) @ place.T
    matrix = sparse.kron([[1, 0, 0], [0.1, 1, 0], [0, 0, 1]], one)
    return matrix_of(matrix, "IQU", MatrixLayout("matrix", "ordering", PixelOrder(Healpix(NSIDE))))


def template(nside, pixels):
    x, y, z = hp.pix2vec(nside, pixels)
    return np.array([np.exp(3 * x * y), np.sin(9 * z + x), y * np.cos(14 * x)])


def at(ghz, **more):
    return {"passband": Passband.tabulated(np.array([ghz]), np.ones(1)), **more}


def dust():
    keys = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "index_variance": 0}
    spectra = {"amplitudes": (("EE", 3000), ("BB", 1500)), "slopes": (("EE", -0.4), ("BB", -0.4))}
    return Foregrounds((Foreground(name="dust", **keys, **spectra),))


CASES = {
    "T": lambda: small_survey(DISC, pattern=lumpy, remove_dipole=True, recipe={"filter": SCANS}),
    "pure B on a pole": lambda: small_survey(
        [Patch(lon=0, lat=90, window=Adaptive(radius_deg=35))],
        stokes="QU", mask=holes, bb=0.01, noise=0.1, recipe={"filter": SCANS},
    ),
    "templates": lambda: small_survey(
        DISC, stokes="IQU", templates=[template], purify=False, recipe={"filter": SCANS}
    ),
    "T into P": lambda: small_survey(DISC, stokes="IQU", noise=0, recipe={"filter": leaky()}),
    "crossed": lambda: small_survey(
        DISC, stokes="IQU", auto_spectra=False, purify=False,
        recipe={"filter": SCANS}, more=[{"filter": OTHER}],
    ),
    "scans on CAR": lambda: small_survey(
        DISC, car=Car(48, 96), stokes="QU", pattern=lumpy, recipe={"filter": SCANS}
    ),
    "Fourier cut": lambda: small_survey(
        DISC, car=Car(48, 96), stokes="IQU", mask=holes, taper_deg=8, pattern=lumpy,
        recipe={"filter": FourierCut(7, 3)},
    ),
    "frequencies": lambda: small_survey(
        DISC, stokes="QU", foregrounds=dust(),
        recipe=at(95, filter=SCANS), more=[at(150), at(280, filter=OTHER)],
    ),
}  # fmt: skip


def filter_matrix(survey):
    """R on the channels, then the Stokes parameters, then the pixels."""
    assert np.array_equal(survey.pixels, survey.drawn_pixels)
    size = len(survey.stokes) * len(survey.pixels)
    identity, blocks = np.eye(size).reshape(len(survey.stokes), -1, size), []
    for channel in survey.channels:
        own = survey.filter_of(channel)
        blocks.append((own.apply(identity) if own else identity).reshape(size, size))
    return block_diag(*blocks)


@pytest.mark.parametrize("name", CASES)
def test_the_pairs_means_windows_and_covariance(name):
    survey = CASES[name]()
    model = modelled(survey, BINS, accuracy=ACCURACY)
    truth, matrix, pairs = dense_modes.Truth(survey), filter_matrix(survey), model.pair_weights
    sky = dense_modes.sky_covariance(survey)
    if survey.foregrounds:
        sky = sky + dense_modes.foreground_covariance(survey)
    noise = matrix @ dense_modes.noise_covariance(survey)
    # A map-maker's filter knows the noise's weights, and ours does not.
    total = matrix @ sky @ matrix.T + (noise @ matrix.T if survey.filters[0].is_ours else noise)

    # The CMB's bins as weights on every pair's C̃.
    size = len(survey.pairing.pairs) * len(survey.ells)
    of_pairs = pairs.of_patch(0, np.eye(size).reshape(-1, len(survey.ells), size))
    weights = model.to_cmb.reshape(len(model.to_cmb), -1) @ of_pairs
    exact = truth.covariance(weights.reshape(len(weights), 1, -1, len(survey.ells)), total)
    covariance, sigma = model.covariance, np.sqrt(exact.diagonal())
    doubt = np.sqrt(covariance.of_mean)
    assert (doubt < 0.15 * sigma).all()
    of_data = covariance.total - np.diag(covariance.of_mean)
    assert dense.worst_error(of_data, exact) < 2 * 4.5 * covariance.accuracy.max()

    (mean,) = pairs.powers(truth.pair_means(total)[None])
    bias = np.tensordot(model.to_cmb, mean - pairs.pair_bands.expected(survey.sky_spectra))
    # A bin that no filter touches has no doubt, but its shells are still in single precision.
    assert (np.abs(bias) < LIMIT * doubt + 0.01 * sigma).all()

    # Another sky, with TB and EB. The doubts are for the configured one, so σ sets the tolerance.
    other = survey.cl * (1.2 + 0.5 * np.sin(np.arange(33) / 5 + np.arange(len(survey.cl))[:, None]))
    for odd in (s for s, spectrum in enumerate(survey.spectra) if spectrum.count("B") == 1):
        first, second = (other[survey.spectra.index(2 * x)] for x in survey.spectra[odd])
        other[odd] = 0.5 * np.sqrt(first * second)
    filtered = matrix @ dense_modes.sky_covariance(survey, other) @ matrix.T
    (mean,) = pairs.powers(truth.pair_means(filtered)[None]) + pairs.bias
    bias = np.tensordot(model.to_cmb, mean - pairs.pair_bands.expected(other))
    assert (np.abs(bias) < 0.3 * sigma).all()


def test_the_stated_uncertainty_of_the_mean_is_its_scatter_over_seeds():
    survey, seeds = CASES["pure B on a pole"](), 12
    truth, matrix = dense_modes.Truth(survey), filter_matrix(survey)
    sky = matrix @ dense_modes.sky_covariance(survey) @ matrix.T
    mean = truth.mean(sky + matrix @ dense_modes.noise_covariance(survey))
    errors, stated = [], []
    for seed in range(seeds):
        model = modelled(survey, BINS, seed, accuracy=0.1)
        errors.append(model.weights.values(mean[None])[0] - model.weights.expected)
        stated.append(model.covariance.of_mean)
    pulls = np.array(errors) / np.sqrt(np.mean(stated, axis=0))
    # Neighbouring bins err together, so only half of them count.
    assert abs(np.log(np.mean(pulls**2))) < 3.9 * np.sqrt(2 / (pulls.size / 2))
    assert np.abs(pulls.mean(axis=0)).max() < 4.4 / np.sqrt(seeds)


def test_the_table_has_what_is_left_and_what_leaks():
    survey = CASES["T into P"]()
    transfer = modelled(survey, BINS, accuracy=ACCURACY).filter_response.effects.in_bins(BINS)
    tt, ee, bb = (survey.spectra.index(name) for name in ("TT", "EE", "BB"))
    truth, matrix = dense_modes.Truth(survey), filter_matrix(survey)
    only_t = dense_modes.sky_covariance(survey, survey.cl * np.eye(6)[:, [tt]])
    left, whole = (truth.mean(x).reshape(6, -1) for x in (matrix @ only_t @ matrix.T, only_t))
    at_inputs = np.interp(np.arange(14, 22), survey.ells, left[tt] / whole[tt]).mean()
    assert abs(transfer.fraction[0, tt, 1] - at_inputs) < LIMIT * transfer.fraction_error[0, tt, 1]
    # A tenth of T has a hundredth of its power, which E and B share.
    leaked = transfer.leaked[0, [ee, bb], tt, 1].sum() / transfer.fraction[0, tt, 1]
    ell = np.arange(14, 22)
    assert leaked == pytest.approx(
        0.01 * np.mean(survey.cl[tt, ell] * ell * (ell + 1)) / 2 / np.pi, 0.3
    )
    assert not transfer.leaked[0, tt].any()
