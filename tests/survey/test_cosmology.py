import camb
import numpy as np
import pytest

from gaborcl import InputError
from gaborcl._survey.cosmology import MODELS, camb_spectra, derivatives, fiducial_values

PLANCK, LMAX = MODELS["planck2018"], 600
# Quick to compute.
PLAIN = {"H0": 67, "ombh2": 0.022, "omch2": 0.12, "mnu": 0, "As": 2e-9, "tau": 0.06}
PLAIN |= {"lens_potential_accuracy": 0}
UNLENSED = PLAIN | {"DoLensing": False}


def from_camb(lmax, /, **arguments):
    """TT, TE, EE and BB, in one plain call."""
    results = camb.get_results(camb.set_params(**arguments))
    return results.get_total_cls(lmax, CMB_unit="muK", raw_cl=True).T[[0, 3, 1, 2]]


def test_planck2018_matches_the_published_best_fit(public_data):
    (path,) = public_data.glob("*minimum-theory*")
    ell, tt, te, ee, bb = np.loadtxt(path, skiprows=1, usecols=range(5), max_rows=999).T
    found = camb_spectra(PLANCK, 1000, "IQU")[:, 2:] * ell * (ell + 1) / (2 * np.pi)
    # CAMB's own accuracy target is 0.1%, and its versions differ by about as much. They differ by
    # more in reionisation, which makes EE below ℓ = 30, and in the non-linear growth that feeds BB.
    np.testing.assert_allclose(found[0], tt, rtol=3e-3)
    np.testing.assert_allclose(found[2, 28:], ee[28:], rtol=3e-3)
    assert np.abs((found[1] - te) / np.sqrt(tt * ee))[28:].max() < 3e-3
    np.testing.assert_allclose(found[3], bb, rtol=0.02)
    assert not found[4:].any()


@pytest.mark.parametrize("model", ["scdm", "planck2018"])
@pytest.mark.slow
def test_the_shorter_reach_in_k_keeps_the_released_temperature(model):
    released = from_camb(1024, **MODELS[model], lmax=1324)[:1]
    np.testing.assert_allclose(camb_spectra(MODELS[model], 1024), released, rtol=1e-4)


@pytest.mark.slow
def test_the_shortcuts_keep_cambs_accuracy():
    tt, _, ee, bb = from_camb(2500, **PLANCK, lmax=3500)
    np.testing.assert_allclose(camb_spectra(PLANCK, 2500)[0], tt, rtol=1e-3)
    found = camb_spectra(PLANCK, 383, "QU")
    np.testing.assert_allclose(found[0], ee[:384], rtol=1e-3)
    np.testing.assert_allclose(found[1], bb[:384], rtol=2e-3)


def test_r_among_cambs_arguments_is_the_same_r():
    """Past ℓ = 600 too, where CAMB by default ends its tensors."""
    tilted = UNLENSED | {"nt": -0.3, "pivot_tensor": 0.01}
    far = {"lmax": 1500, "max_l_tensor": 1500, "max_eta_k_tensor": 8000}
    cl = camb_spectra(tilted | {"r": 0.1}, 700, "QU")
    np.testing.assert_allclose(cl[1], from_camb(700, **tilted, **far, r=0.1)[3], rtol=0.01)
    found = derivatives(["r", "nt"], cl, tilted | {"r": 0.1}, "QU")
    assert found.fiducial.tolist() == [0.1, -0.3]
    np.testing.assert_allclose(0.1 * found.slopes[0, 1], cl[1], rtol=1e-6)
    # The tilt turns the spectrum about the pivot, which is seen near ℓ = 140.
    assert found.slopes[1, 1, 80] < 0 < found.slopes[1, 1, 250]


def test_both_places_for_r_give_one_tilt():
    inside = camb_spectra(UNLENSED | {"r": 0.5}, 100, "QU")
    np.testing.assert_array_equal(inside, camb_spectra(UNLENSED, 100, "QU", r=0.5))


@pytest.mark.parametrize(
    ("name", "changes", "step"),
    [
        ("wa", {}, 0.01),
        ("cosmomc_theta", {"H0": None, "cosmomc_theta": 0.0104}, 5e-6),
        pytest.param("omk", {}, 5e-4, marks=pytest.mark.slow),
    ],
)
def test_the_steps_resolve_the_shift_of_the_peaks(name, changes, step):
    arguments, lmax = UNLENSED | changes, 2000
    found = derivatives([name], np.zeros((1, lmax + 1)), arguments)
    low, high = (
        from_camb(lmax, **arguments | {name: value}, lmax=2300, dark_energy_model="ppf")[0]
        for value in found.fiducial[0] + np.array([-step, step])
    )
    relative = np.array([found.slopes[0, 0], (high - low) / (2 * step)])[:, 2:] / high[2:]
    ours, finer = relative * np.sqrt(np.arange(2, lmax + 1))
    # The norm is that of the parameter's error on the whole sky.
    assert np.linalg.norm(ours - finer) < 0.02 * np.linalg.norm(finer)


def test_r_and_lensing_and_their_slopes_match_plain_calls_of_camb():
    none, both = (
        from_camb(LMAX, **PLAIN, lmax=2500, r=r, nt=0, max_l_tensor=1500, max_eta_k_tensor=4500)[2:]
        for r in (0, 0.05)
    )
    cl = camb_spectra(PLAIN, LMAX, "QU", r=0.05, lensing=0.2)
    np.testing.assert_allclose(cl[:2], both - [[0], [0.8]] * none, rtol=2e-3)
    found = derivatives(["lensing", "r"], cl, PLAIN, "QU", r=0.05, lensing=0.2)
    assert found.fiducial.tolist() == [0.2, 0.05]
    np.testing.assert_allclose(found.slopes[0, :2], [[0], [1]] * none, rtol=2e-3)
    np.testing.assert_allclose(found.slopes[1, 1], (both - none)[1] / 0.05, rtol=5e-3)


def test_differences_give_the_slopes_that_are_known_in_closed_form():
    cl = camb_spectra(UNLENSED, 300)
    found = derivatives(["As", "tau"], cl, UNLENSED)
    # CAMB interpolates in ℓ about a fixed template, so it is linear only to its accuracy of 0.1%.
    np.testing.assert_allclose(found.slopes[0], cl / 2e-9, rtol=1e-3)
    # Inside the horizon at reionisation, C_ℓ ∝ exp(−2τ), but for the Doppler effect.
    np.testing.assert_allclose(found.slopes[1, :, 150:], -2 * cl[:, 150:], rtol=0.02)


def test_a_parameter_that_is_not_given_takes_cambs_default():
    assert fiducial_values(["w", "omk", "H0"], PLANCK).tolist() == [-1, 0, PLANCK["H0"]]


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("omega_bee", PLANCK, "CAMB has no parameter 'omega_bee'"),
        ("tau", MODELS["scdm"], "tau has no numerical value"),
        ("wa", PLANCK | {"dark_energy_model": "fluid"}, "^parameters: the derivative for wa needs"),
        ("num_massive_neutrinos", PLANCK, "^parameters: the derivative for num_massive"),
        ("r", PLANCK | {"r": -1}, "0 or more"),
        ("r", PLANCK | {"r": 0.1, "nt": None}, "does not follow r"),
        ("r", None, "a spectrum file does not say"),
    ],
)
def test_a_parameter_without_a_derivative_is_refused(name, arguments, message):
    with pytest.raises(InputError, match=message):
        fiducial_values([name], arguments)


@pytest.mark.parametrize(
    "arguments",
    [{"H0": 70, "omega_bee": 0.02}, {"ombh2": 0.02}, {"H0": "fast"}, PLAIN | {"r": 0.1}],
)
def test_bad_arguments_get_a_message(arguments):
    with pytest.raises(InputError, match=r"spectrum\.camb"):
        camb_spectra(arguments, 100, r=0.01)
