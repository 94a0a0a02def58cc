"""The recurrence of appendix C, against sums over pixels."""

import healpy as hp
import numpy as np
import pytest
from scipy.special import sph_harm_y
from surveys import lumpy

from gaborcl._paper.recurrence import RingSum
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.rings import RingPatch
from gaborcl._survey.weights import InputWindows
from gaborcl._survey.windows import Gaussian, profile

NSIDE, LMAX = 16, 32


@pytest.mark.parametrize("restart", [1, 2, 3, 10, 100])
@pytest.mark.parametrize(
    ("m", "m_prime"), [(0, 0), (4, 4), (0, 3), (7, 2), (5, 6), (LMAX - 2, LMAX)]
)
def test_it_equals_the_pixel_sum_for_a_window_with_no_symmetry(m, m_prime, restart):
    pixels = hp.query_disc(NSIDE, [0, 0, 1], 1.3)
    theta, phi = hp.pix2ang(NSIDE, pixels)
    window = lumpy(NSIDE, pixels) * hp.nside2pixarea(NSIDE)
    left, right = (sph_harm_y(np.arange(k, LMAX + 1)[:, None], k, theta, phi) for k in (m_prime, m))
    expected = (left * window) @ right.conj().T
    rings, ring = np.unique(theta, return_inverse=True)
    weight = np.zeros(len(rings), complex)
    np.add.at(weight, ring, window * np.exp(1j * (m_prime - m) * phi))

    sums = RingSum(rings, weight, m, m_prime, LMAX)

    assert np.abs(expected).max() > 1e-6
    np.testing.assert_allclose(sums.direct(), expected, rtol=0, atol=1e-13)
    np.testing.assert_allclose(sums.recurred(restart), expected, rtol=0, atol=1e-11)


def _polar(nside, ells):
    window = Gaussian(fwhm_deg=15)
    patch = RingPatch(Healpix(nside), 2 * nside, ells, (InputWindows.single(window, len(ells)),))
    theta = patch.rings.theta
    return patch, theta, profile(window, theta) * patch.rings.nphi * hp.nside2pixarea(nside)


def test_it_gives_the_h_that_the_models_are_built_from():
    ells = np.array([20, 41, 64])
    patch, theta, weight = _polar(32, ells)
    for mode in patch.modes():
        h = RingSum(theta, weight, mode.m, mode.m, 64).recurred(50)[ells[mode.first :] - mode.m]
        np.testing.assert_allclose(h, mode.h()[0], rtol=0, atol=1e-11)


def test_restarts_stop_the_growth_of_rounding_errors():
    _, theta, weight = _polar(256, np.array([512]))
    sums = RingSum(theta, weight, 80, 80, 512)
    exact = sums.direct()
    restarted, unbroken = (np.abs(sums.recurred(n) - exact).max() for n in (50, 1000))
    assert restarted < 1e-7 * np.abs(exact).max() < 1e-3 * unbroken
