import numpy as np
import pytest

from gaborcl import InputError, theory_spectrum
from gaborcl._core.cosmology import camb_spectrum


def test_planck2018_matches_the_published_best_fit(public_data):
    (path,) = public_data.glob("*minimum-theory*")
    ell, published = np.loadtxt(path, skiprows=1, usecols=(0, 1), max_rows=999).T
    found = theory_spectrum("planck2018", 1000)[2:] * ell * (ell + 1) / (2 * np.pi)
    # CAMB's own accuracy target is 0.1%, and its versions differ by about as much.
    np.testing.assert_allclose(found, published, rtol=3e-3)


@pytest.mark.parametrize(
    "arguments", [{"H0": 70, "omega_bee": 0.02}, {"ombh2": 0.02}, {"H0": "fast"}]
)
def test_bad_arguments_get_a_message(arguments):
    with pytest.raises(InputError, match=r"spectrum\.camb"):
        camb_spectrum(arguments, 100)
