import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from gaborcl._resolution.instrument import gaussian_beam
from gaborcl._sphere.healpix import Healpix


@pytest.mark.parametrize("nside", [128, 512])
def test_pixel_window_matches_the_healpix_tables(public_data, nside):
    table = fits.getdata(public_data / f"pixel_window_n{nside:04}.fits")[: 2 * nside + 1]
    temperature, polarisation = Healpix(nside).pixel_window(2 * nside)
    np.testing.assert_allclose(temperature, table["TEMPERATURE"], rtol=1e-3)
    np.testing.assert_allclose(polarisation[2:], table["POLARIZATION"][2:], rtol=1e-3)


def test_pixel_window_matches_harmonics_averaged_over_pixels():
    nside, fine, ell = 4, 128, 8
    power = 0.0
    for m in range(ell + 1):
        alm = np.zeros(hp.Alm.getsize(ell), complex)
        alm[hp.Alm.getidx(ell, ell, m)] = 1
        for phase in (1, 1j) if m else (1,):
            sky = hp.alm2map(alm * phase, fine)
            power += np.mean(hp.ud_grade(sky, nside) ** 2) / np.mean(sky**2)
    assert Healpix(nside).pixel_window(ell)[0, ell] == pytest.approx(
        np.sqrt(power / (2 * ell + 1)), rel=1e-3
    )


def test_gaussian_beam_matches_healpy():
    truth = hp.gauss_beam(np.radians(2), 200, pol=True).T
    np.testing.assert_allclose(gaussian_beam(120, 200)[0], truth[0])
    np.testing.assert_allclose(gaussian_beam(120, 200)[1, 2:], truth[1, 2:])
