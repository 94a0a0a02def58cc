import ducc0
import healpy as hp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaborcl._sphere.coupling import Coupling
from gaborcl._sphere.healpix import Healpix
from gaborcl._sphere.transform import Transform
from gaborcl._survey.rings import RingPatch
from gaborcl._survey.weights import InputWindows
from gaborcl._survey.windows import Gaussian, Tabulated, TopHat, profile, radius

NSIDE, LMAX = 32, 64
ELLS = np.array([2, 9, 30, 47, 64])
ONE_WINDOW = np.zeros(len(ELLS), int)
SPHERE = Transform(Healpix(NSIDE), np.arange(12 * NSIDE**2))


def kernel_from_3j(weight):
    spectrum = hp.anafast(weight, lmax=2 * LMAX, iter=0) * (2 * np.arange(2 * LMAX + 1) + 1)
    kernel = np.zeros((len(ELLS), LMAX + 1))
    for i, ell in enumerate(ELLS):
        for other in range(LMAX + 1):
            first, symbols = ducc0.misc.wigner3j_int(int(ell), other, 0, 0)
            kernel[i, other] = spectrum[first : first + len(symbols)] @ symbols**2
    return kernel * (2 * np.arange(LMAX + 1) + 1) / (4 * np.pi)


# h leaves out only the aliasing of short rings. The last window is zero on the shortest.
@pytest.mark.parametrize(
    ("window", "tolerance"),
    [
        (Gaussian(fwhm_deg=25), 2e-3),
        (TopHat(radius_deg=30), 2e-3),
        (Tabulated(theta_deg=(0, 20, 30), weight=(0, 0, 1)), 1e-8),
    ],
)
def test_kernel_from_3j_symbols_agrees_with_quadrature_and_with_h(window, tolerance):
    theta, _ = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2))
    weight = profile(window, theta) * (theta <= radius(window))
    truth = kernel_from_3j(weight)
    peak = truth.max(axis=1, keepdims=True)
    by_quadrature = Coupling(ELLS, LMAX).kernel(SPHERE, weight[None], ONE_WINDOW)
    assert np.abs((by_quadrature - truth) / peak).max() < 1e-11
    from_h = RingPatch(
        Healpix(NSIDE), LMAX, ELLS, (InputWindows.single(window, len(ELLS)),)
    ).kernel()
    assert np.abs((from_h - truth) / peak).max() < tolerance


@given(seed=st.integers(0, 1000))
def test_kernel_of_any_weight_is_positive_and_reciprocal(seed):
    weight = np.random.default_rng(seed).random((1, 12 * NSIDE**2))
    xi = Coupling(ELLS, LMAX).kernel(SPHERE, weight, ONE_WINDOW)[:, ELLS] / (2 * ELLS + 1)
    assert xi.min() > 0
    np.testing.assert_allclose(xi, xi.T, rtol=1e-7)
