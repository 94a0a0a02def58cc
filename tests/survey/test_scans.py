"""The polynomial filter along scans, against least squares on each strip."""

import healpy as hp
import numpy as np
import pytest
from montecarlo import threshold
from numpy.testing import assert_allclose
from surveys import lumpy

from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.filters.scans import ScanPattern

NSIDE = 16
PATTERN = ScanPattern(2, (35.0, -60.0), 45.0)


def scans_over(lon, lat, radius_deg=30):
    pixels = hp.query_disc(NSIDE, hp.ang2vec(lon, lat, lonlat=True), np.radians(radius_deg))
    return PATTERN.over(Healpix(NSIDE), pixels, 1 / lumpy(NSIDE, pixels), needed=pixels)


def by_least_squares(pixels, weights, centre_lon):
    lon, lat = np.radians(hp.pix2ang(NSIDE, pixels, lonlat=True))
    x, y = np.angle(np.exp(1j * (lon - np.radians(centre_lon)))), np.arcsinh(np.tan(lat))
    removed = np.zeros((len(pixels), len(pixels)))
    for angle in np.radians(PATTERN.angles_deg):
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        strip = np.floor([along / np.radians(45), across / (1.3 * hp.nside2resol(NSIDE))])
        for one in np.unique(strip, axis=1).T:
            (inside,) = np.nonzero((one == strip.T).all(axis=1))
            root = np.sqrt(weights[inside])
            design = np.vander(along[inside] - along[inside].mean(), 3)
            fit = design @ np.linalg.pinv(root[:, None] * design, rtol=1e-7) * root
            removed[np.ix_(inside, inside)] += fit / len(PATTERN.angles_deg)
    return np.eye(len(pixels)) - removed


@pytest.mark.parametrize(("lon", "lat"), [(100, -35), (0, 10)])
def test_it_is_the_mean_of_the_fits_along_each_angle(lon, lat):
    scans = scans_over(lon, lat)
    centre_lon = np.degrees(np.arctan2(scans.axes[0, 1], scans.axes[0, 0]))
    found = scans.apply(np.eye(len(scans.pixels))[None])[0]
    assert_allclose(found, by_least_squares(scans.pixels, scans.weights, centre_lon), atol=1e-5)


def test_its_noise_has_the_covariance_r_n():
    scans, rng, count = scans_over(100, -35, 20), np.random.default_rng(1), 20_000
    sigma = scans.weights[:, None] ** -0.5
    filtered, plain = scans.noise(lambda: sigma * rng.normal(size=(1, len(sigma), count)))
    whitened = scans.apply(np.diag(sigma[:, 0])[None])[0] / sigma
    for maps, truth in ((filtered, whitened), (plain, np.eye(len(sigma)))):
        unit = maps[0] / sigma
        assert (
            np.abs(unit @ unit.T / count - truth).max() < threshold(truth.size) * (2 / count) ** 0.5
        )


def test_even_polarisation_across_a_pole_is_removed():
    scans = scans_over(0, 90, 12)
    phi = hp.pix2ang(NSIDE, scans.pixels)[1]
    even = np.array([np.cos(2 * phi), -np.sin(2 * phi)])[..., None]
    # The scans' own frame turns by a few degrees across the cap, and a polynomial takes that too.
    assert np.abs(scans.apply(even)).max() < 0.01
    assert np.abs(scans.apply(even * [[[1]], [[-1]]])).max() > 0.3
