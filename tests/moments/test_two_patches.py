import dense
import numpy as np
import pytest
from montecarlo import threshold
from surveys import lumpy, small_survey

from gaborcl import Gaussian, Patch, TopHat
from gaborcl._analysis.basis import make_basis
from gaborcl._moments.two_patches import TwoPatches, covariance_between_patches
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.rings import RingPatch

FIRST = Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=30))
# The radii are 38.2° and 31.8°.
LATITUDES = {"coincident": 90, "overlapping": 65, "touching": 20, "opposite": -90}


@pytest.mark.parametrize(("noise", "pattern"), [(0, None), (1, None), (1, lumpy)])
@pytest.mark.parametrize("case", LATITUDES)
def test_against_dense_algebra(case, noise, pattern):
    lat = LATITUDES[case]
    survey = small_survey(
        [FIRST, Patch(lon=20, lat=lat, window=Gaussian(fwhm_deg=25))], noise=noise, pattern=pattern
    )
    pixels = survey.pixels
    total = dense.sky_covariance(16, pixels, (survey.cl * survey.mean_beam_product)[0]) + np.diag(
        survey.channels[0].variance[0]
    )
    a, b = (
        dense.quadratic_forms(16, pixels, dense.gaussian(16, pixels, *where), survey.ells)
        for where in ((0, 90, 30), (20, lat, 25))
    )
    truth, found = dense.covariance(a, total, b), covariance_between_patches(survey, 0, 1)
    # Ring sums stand in for the pixels of a patch off the pole: 2% at nside 16.
    assert (
        dense.worst_error(found, truth, dense.covariance(a, total), dense.covariance(b, total))
        < 0.02
    )
    # Distant patches pass that with zeros, so also compare with the small covariance itself.
    assert found[0, 0] == pytest.approx(truth[0, 0], rel=0.05)
    # Where the correlation is below 1e-4, single pixels at the rims decide it.
    own = np.sqrt(dense.covariance(a, total).diagonal() * dense.covariance(b, total).diagonal())
    assert (np.abs(found - truth).diagonal() < 0.1 * truth.diagonal() + 1e-4 * own).all()


def test_the_short_cut_for_alike_patches_changes_nothing():
    survey = small_survey([FIRST])
    a, b = RingPatch.of(survey, 0), RingPatch.of(survey, 0)
    alike, general = (TwoPatches(a, other, survey.cl[0]).covariance(0.4) for other in (a, b))
    np.testing.assert_allclose(alike, general, rtol=1e-8)


def test_against_pixel_simulations():
    patches = [
        Patch(lon=10, lat=50, window=Gaussian(fwhm_deg=20)),
        Patch(lon=20, lat=44, window=TopHat(radius_deg=16)),
    ]
    survey, count = (
        small_survey(patches, nside=64, ells=[10, 40, 70, 100, 125], pattern=lumpy),
        2500,
    )
    data = Simulator(survey, 3, make_basis(survey)).pseudo_cl(range(count))
    data -= data.mean(axis=0)
    products = data[:, 0, :, None] * data[:, 1, None, :]
    error = products.std(axis=0) / np.sqrt(count)
    predicted = covariance_between_patches(survey, 0, 1)
    assert (predicted.diagonal() > 8 * error.diagonal()).all()
    assert np.abs((products.mean(axis=0) - predicted) / error).max() < threshold(predicted.size)
