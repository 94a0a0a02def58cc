"""Windows, masks, noise patterns, bins and inputs."""

import dense
import healpy as hp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from surveys import small_survey

from gaborcl import Bins, Gaussian, InputError, Patch, Tabulated, TopHat
from gaborcl._sphere import directions
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey import noise
from gaborcl._survey.bands import even_edges, make_bands
from gaborcl._survey.inputs import InputChoice, choose_inputs
from gaborcl._survey.mask import taper_mask
from gaborcl._survey.windows import kernel_width, patch_pixels, profile

PATCH = Patch(lon=40, lat=25, window=Gaussian(fwhm_deg=30))
SURVEY = small_survey([PATCH], nside=64)


@given(lon=st.floats(-360, 720), lat=st.floats(-90, 90), radius=st.floats(5, 179))
def test_a_patch_holds_the_pixels_within_its_radius(lon, lat, radius):
    theta = dense.angles(16, np.arange(3072), lon, lat)
    inside = np.isin(
        np.arange(3072),
        patch_pixels(Healpix(16), Patch(lon=lon, lat=lat, window=TopHat(radius_deg=radius))),
    )
    assert (inside == (theta < radius))[np.abs(theta - radius) > 1e-5].all()


def test_window_profiles_and_kernel_widths():
    assert profile(Gaussian(fwhm_deg=10), np.radians([5.0])) == pytest.approx(0.5)
    np.testing.assert_allclose(
        profile(TopHat(radius_deg=10, taper_deg=2), np.radians([7.9, 9, 10])),
        [1, 0.5, 0],
        atol=1e-12,
    )
    assert kernel_width(TopHat(radius_deg=10)) == pytest.approx(17.5, rel=1e-4)
    assert kernel_width(Gaussian(fwhm_deg=10)) == pytest.approx(22, rel=0.04)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Gaussian(fwhm_deg=0),
        lambda: TopHat(radius_deg=200),
        lambda: TopHat(radius_deg=5, taper_deg=6),
        lambda: Tabulated(theta_deg=(1, 2), weight=(1, 1)),
        lambda: Tabulated(theta_deg=(0, 2), weight=(1, -1)),
        lambda: Patch(lon=0, lat=120, window=TopHat(radius_deg=5)),
        lambda: Bins(edges=(0, 10)),
        lambda: Bins(edges=(2, 10, 10)),
        lambda: small_survey([Patch(lon=0, lat=0, window=TopHat(radius_deg=1))]),
    ],
)
def test_impossible_shapes_are_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize("count", [12, 146, 400])
def test_a_grid_is_even(count):
    vectors = hp.ang2vec(*directions.even_grid(count), lonlat=True)
    nearest = np.arccos(np.sort(vectors @ vectors.T)[:, -2]) / np.sqrt(4 * np.pi / count)
    assert nearest.min() > 0.85 and nearest.max() < 1.05


def test_taper_is_the_c2_ramp_in_the_distance_to_a_hole():
    pixels = np.arange(3072)
    mask = 1.0 * (pixels != 1000)
    chord = np.sqrt(2 - 2 * dense.cosines(16, pixels)[1000]) / (2 * np.sin(np.radians(15) / 2))
    np.testing.assert_allclose(
        taper_mask(Healpix(16), pixels, mask, 15),
        (1 - np.cos(np.pi * np.minimum(chord, 1))) / 2,
        atol=1e-9,
    )


def test_noise_levels_mean_what_they_say():
    assert noise.white_variance(Healpix(64).mean_area, 100) == pytest.approx(
        (100 / hp.nside2resol(64, arcmin=True)) ** 2
    )
    vectors, theta = (
        Healpix(64).vectors(SURVEY.pixels),
        dense.angles(64, SURVEY.pixels, 40, 25),
    )
    pattern = noise.radial_pattern(vectors, PATCH, 5)
    np.testing.assert_allclose(pattern, 1 + 4 * (theta / (90 / np.sqrt(8 * np.log(2)))) ** 2)
    power = noise.power_for_unit_snr(Healpix(64), SURVEY.pixels, pattern, PATCH, 0.7) * pattern**2
    weight = dense.gaussian(64, SURVEY.pixels, 40, 25, 30) ** 2
    assert np.average(power, weights=weight) == pytest.approx(0.7)
    lumps = noise.uneven_pattern(vectors, PATCH, 3)
    assert 1 <= lumps.min() < 1.1 and 2.9 < lumps.max() <= 3


@given(
    count=st.integers(1, 6),
    lmin=st.integers(2, 60),
    width=st.integers(6, 68),
    shape=st.sampled_from(["flat", "template"]),
)
def test_bands_cover_every_multipole_once(count, lmin, width, shape):
    bands = make_bands(
        Bins(edges=even_edges(count, lmin, lmin + width), shape=shape), "I", SURVEY.cl, SURVEY.ells
    )
    assert ((bands.derivatives()[:, 0, 2:] > 0).sum(axis=0) == 1).all()
    assert (len(bands.lmin), bands.lmin[0], bands.lmax[-1]) == (count, lmin, lmin + width)
    if shape == "template":
        np.testing.assert_allclose(bands.fiducial @ bands.derivatives()[:, 0], SURVEY.cl[0])


@given(
    count=st.none() | st.integers(2, 60),
    lmin=st.none() | st.integers(2, 30),
    lmax=st.none() | st.integers(95, 128),
)
def test_inputs_are_distinct_and_keep_to_their_limits(count, lmin, lmax):
    given = InputChoice(count=count, lmin=lmin, lmax=lmax)
    ells = choose_inputs([PATCH], Bins(edges=(2, 129)), SURVEY.cl[0], given)
    assert (np.diff(ells) > 0).all() and ells[0] >= 2 and ells[-1] <= 128
    assert len(ells) == (count or len(ells))
    assert (ells[0], ells[-1]) == (lmin or ells[0], lmax or ells[-1])


@given(lon=st.floats(0, 360), lat=st.floats(-90, 90), radius=st.floats(10, 150))
def test_the_disc_around_a_disc_is_that_disc(lon, lat, radius):
    pixels = patch_pixels(Healpix(16), Patch(lon=lon, lat=lat, window=TopHat(radius_deg=radius)))
    *centre, reach = Healpix(16).bounding_disc(pixels)
    assert dense.angles(16, pixels, *centre).max() < reach < radius + hp.nside2resol(16, True) / 60
