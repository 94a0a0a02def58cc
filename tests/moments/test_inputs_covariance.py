"""The moments of temperature inputs against dense pixel algebra: M₀, which chooses the weights.

The mean and M^N come from the actual weight map, so they are exact to rounding. The rest of M
comes from ring sums about the pole. On the pole those miss only the aliasing of short rings
(under 1% at nside 16, and nothing for a window that avoids them). Off it they lie on other
pixels, which at nside 16 is worth 2%.
"""

from dataclasses import replace

import dense
import numpy as np
import pytest
from surveys import holes, lumpy, modelled, small_survey

from gaborcl import Adaptive, Bins, Gaussian, InputError, Patch, Tabulated, TopHat
from gaborcl._estimators.likelihood.model import likelihood_model
from gaborcl._moments.guide import floored
from gaborcl._survey.windows import profile

BINS = Bins(edges=(2, 12, 22, 33))
ON_POLE, OFF_POLE = 1e-2, 2e-2


def gaussian_patch(lon, lat):
    return Patch(lon=lon, lat=lat, window=Gaussian(fwhm_deg=35))


def forms_of(survey):
    patch = survey.patches[0]
    weight = dense.gaussian(16, survey.pixels, patch.lon, patch.lat, 35) * survey.mask[0]
    forms = dense.quadratic_forms(16, survey.pixels, weight, survey.ells)
    return dense.without_dipole(16, survey.pixels, weight, forms) if survey.remove_dipole else forms


def pixel_covariances(survey, cl=None):
    sky = dense.sky_covariance(
        16, survey.pixels, (survey.cl[0] if cl is None else cl) * survey.mean_beam_product[0]
    )
    return sky, np.diag(survey.channels[0].variance[0])


def tensors(survey, model):
    return likelihood_model(survey, model.kernel, model.signal, model.noise, model.weights)


def assert_moments(survey, forms, tolerance):
    model, (sky, noise) = modelled(survey, BINS), pixel_covariances(survey)
    np.testing.assert_allclose(model.weights.signal[0], dense.mean(forms, sky), rtol=1e-9)
    np.testing.assert_allclose(model.weights.noise[0], dense.mean(forms, noise), rtol=1e-9)
    covariance = model.input_covariance(0)
    assert dense.worst_error(covariance, dense.covariance(forms, sky + noise)) < tolerance


@pytest.mark.parametrize(("noise", "pattern"), [(0, None), (1, None), (1, lumpy)])
@pytest.mark.parametrize(("lon", "lat"), [(0, 90), (0, -90), (40, 25)])
def test_mean_and_covariance(lon, lat, noise, pattern):
    survey = small_survey([gaussian_patch(lon, lat)], noise=noise, pattern=pattern)
    assert_moments(survey, forms_of(survey), ON_POLE if abs(lat) == 90 else OFF_POLE)


@pytest.mark.parametrize(
    "window",
    [
        TopHat(radius_deg=40),
        Tabulated(theta_deg=(0, 20, 45), weight=(1, 2, 0)),
        Adaptive(radius_deg=40),
    ],
)
def test_other_windows(window):
    def radial(nside, pixels):
        return 0.1 + (dense.angles(nside, pixels, 0, 90) / 20) ** 4

    survey = small_survey([Patch(lon=0, lat=90, window=window)], pattern=radial)
    windows, theta = survey.windows[0][0], np.radians(dense.angles(16, survey.pixels, 0, 90))
    assert (len(windows.weights) > 1) == isinstance(window, Adaptive)
    weights = np.array([profile(windows.weights[k].shape, theta) for k in windows.window_of])
    assert_moments(survey, dense.quadratic_forms(16, survey.pixels, weights, survey.ells), ON_POLE)


def test_aliasing_is_the_only_error_on_the_pole():
    ring = Tabulated(theta_deg=(0, 25, 35, 45), weight=(0, 0, 1, 0))
    survey = small_survey([Patch(lon=0, lat=90, window=ring)], ells=[4, 11, 18, 25])
    weight = profile(ring, np.radians(dense.angles(16, survey.pixels, 0, 90)))
    assert_moments(survey, dense.quadratic_forms(16, survey.pixels, weight, survey.ells), 1e-5)


def test_noise_covariance_of_any_pattern_and_mask_is_exact():
    survey = small_survey([gaussian_patch(40, 25)], pattern=lumpy, mask=holes)
    found = modelled(survey, BINS).noise.covariance[0, 0]
    assert (
        dense.worst_error(found, dense.covariance(forms_of(survey), pixel_covariances(survey)[1]))
        < 1e-9
    )


def test_tensors_give_the_covariance_of_any_band_powers():
    survey, powers = (
        small_survey([gaussian_patch(0, 90)], pattern=lumpy),
        np.array([500, 4000, -20.0]),
    )
    ell = np.arange(2, 33)
    cl = np.concatenate([[0, 0], np.repeat(powers, [10, 10, 11]) * 2 * np.pi / (ell * (ell + 1))])
    model, forms = modelled(survey, BINS), forms_of(survey)
    ((block, found),) = tensors(survey, model).covariances(powers)
    found -= (floored(model.weights.guide) - model.weights.guide)[0, 0]
    sky, noise = pixel_covariances(survey, cl)
    np.testing.assert_allclose(block.response @ powers, dense.mean(forms, sky), rtol=1e-8)
    assert dense.worst_error(found, dense.covariance(forms, sky + noise)) < ON_POLE


@pytest.mark.parametrize("remove_dipole", [False, True])
@pytest.mark.parametrize(("lon", "lat"), [(0, 90), (40, 25)])
def test_masked_patch(lon, lat, remove_dipole):
    survey = small_survey(
        [gaussian_patch(lon, lat)], pattern=lumpy, mask=holes, remove_dipole=remove_dipole
    )
    assert 0.7 < survey.mask.mean() < 0.95
    # Under a mask only the mean is exact. M is an approximation, held to 10% in σ.
    assert_moments(survey, forms_of(survey), 0.2)


def test_dipole_removal_is_in_the_covariance():
    survey = small_survey([gaussian_patch(0, 90)], noise=0, remove_dipole=True)
    assert_moments(survey, forms_of(survey), ON_POLE)


@pytest.mark.parametrize(("lon", "lat", "tolerance"), [(0, 90, ON_POLE), (40, 25, OFF_POLE)])
def test_cross_spectrum(lon, lat, tolerance):
    survey = small_survey([gaussian_patch(lon, lat)], pattern=lumpy, cross=True)
    model, forms, (a, b) = modelled(survey, BINS), forms_of(survey), survey.channels
    aa, bb, ab = (
        dense.sky_covariance(16, survey.pixels, survey.cl[0] * x.beam[0] * y.beam[0])
        for x, y in ((a, a), (b, b), (a, b))
    )
    truth = dense.traces(
        forms @ (aa + np.diag(a.variance[0])), forms @ (bb + np.diag(b.variance[0]))
    )
    truth += dense.traces(forms @ ab, forms @ ab)
    np.testing.assert_allclose(model.weights.signal[0], dense.mean(forms, ab), rtol=1e-9)
    assert not model.weights.noise.any()
    assert dense.worst_error(model.input_covariance(0), truth) < tolerance


def test_patches_share_what_they_have_in_common():
    patches = [
        gaussian_patch(0, 90),
        gaussian_patch(40, 25),
        Patch(lon=0, lat=-30, window=TopHat(radius_deg=40)),
    ]
    surveys = (small_survey(patches, pattern=p) for p in (None, lumpy))
    even, uneven = (tensors(survey, modelled(survey, BINS)) for survey in surveys)
    assert [block.members.tolist() for block in even.blocks] == [[0, 1], [2]]
    assert (len(even.chis), len(uneven.chis), len(uneven.blocks)) == (2, 2, 3)


@pytest.mark.parametrize(
    ("ells", "edges", "message"),
    [
        ((5, 20), (2, 12, 22, 33), "more bins"),
        ((5, 15, 25), (2, 12, 40), "beyond lmax"),
    ],
)
def test_impossible_fits_are_refused(ells, edges, message):
    with pytest.raises(InputError, match=message):
        modelled(small_survey([gaussian_patch(0, 90)], ells=list(ells)), Bins(edges=edges))


def test_bins_that_the_beam_hides_are_refused():
    survey = small_survey([gaussian_patch(0, 90)])
    blind = replace(survey.channels[0], beam=np.ones((2, 1)) * (np.arange(33) < 22))
    with pytest.raises(InputError, match="cannot tell the bins"):
        modelled(replace(survey, channels=(blind,)), BINS)


def test_a_wholly_masked_patch_is_refused():
    with pytest.raises(InputError, match=r"Patch 0 \(lon 40, lat 25\) is wholly masked"):
        small_survey([gaussian_patch(40, 25)], mask=lambda nside, pixels: np.zeros(len(pixels)))
