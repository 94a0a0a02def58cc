from types import SimpleNamespace

import numpy as np
import pytest
import sacc
from surveys import fitted, small_survey

from gaborcl._estimators.results.pairs import pair_result
from gaborcl._io.sacc_file import Points, write_sacc
from gaborcl._survey.bands import Bins, dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.windows import Patch, TopHat

ELL = np.arange(30)
TO_DL = ELL * (ELL + 1) / (2 * np.pi)
TYPES = {"TT": "cl_00", "TE": "cl_0e", "EE": "cl_ee", "BB": "cl_bb", "TB": "cl_0b", "EB": "cl_eb"}


def written(path, stokes, error=1e6, cross=False, **options):
    """Two bins of each spectrum, which leak into one another and lie at their expected values."""
    names, rng = SPECTRA[stokes], np.random.default_rng(2)
    cl = rng.normal(size=(len(names), 30))
    windows = rng.normal(size=(2 * len(names), len(names), 30)) * (ELL > 1)
    windows = windows.reshape(2 * len(names), -1)
    covariance = error**2 * np.cov(rng.normal(size=(len(windows), 50)))
    result = SimpleNamespace(
        spectrum=np.repeat(names, 2),
        lmin=np.tile([2, 15], len(names)),
        lmax=np.tile([14, 29], len(names)),
        values=windows @ (cl * TO_DL).ravel(),
        windows=windows,
        covariance=covariance,
        errors=np.sqrt(covariance.diagonal()),
    )
    points = Points.of_bands(result, cl, "map", "cross_map" if cross else "map")
    write_sacc(path / "x.fits", points, metadata={}, cross=cross, **options)
    return sacc.Sacc.load_fits(str(path / "x.fits")), result, dict(zip(names, cl, strict=True))


def test_the_default_is_the_released_form_and_says_so(tmp_path):
    file, result, cl = written(tmp_path, "I", cross=True)
    windows = file.get_bandpower_windows(file.indices("cl_00", ("map", "cross_map")))
    np.testing.assert_allclose(file.mean, result.values)
    np.testing.assert_allclose(cl["TT"] @ windows.weight, result.values)
    assert file.metadata["values"].startswith("l(l+1)")
    assert file.metadata["windows_act_on"].startswith("C_l")


@pytest.mark.parametrize("quantity", ["dl", "cl"])
def test_one_spectrum_through_its_own_windows_gives_its_values(tmp_path, quantity):
    """As MFLike applies them to D_ℓ, and BBPower to C_ℓ."""
    file, result, cl = written(tmp_path, "IQU", quantity=quantity, frequency_ghz=150)
    scale = np.ones(12)
    for name, kind in TYPES.items():
        tracers = ["map_s0" if field == "T" else "map_s2" for field in name]
        ell, values, index = file.get_ell_cl(kind, *tracers, return_ind=True)
        windows = file.get_bandpower_windows(index)
        theory = cl[name] * TO_DL if quantity == "dl" else cl[name]
        np.testing.assert_allclose(theory[windows.values] @ windows.weight, values)
        scale[index] = 1 if quantity == "dl" else ell * (ell + 1) / (2 * np.pi)
    leakage = np.array([point.tags["leakage"] for point in file.data])
    np.testing.assert_allclose((file.mean + leakage) * scale, result.values)
    np.testing.assert_allclose(file.covariance.dense * np.outer(scale, scale), result.covariance)
    band = file.tracers["map_s2"]
    assert np.average(band.nu, weights=band.bandpass) == 150


@pytest.mark.parametrize(("error", "warned"), [(1e6, False), (1, True)])
def test_leakage_above_the_errors_is_announced(tmp_path, caplog, error, warned):
    written(tmp_path, "QU", error)
    assert ("leakage between spectra" in caplog.text) == warned


def test_mflike_finds_a_band_pass_for_polarisation_alone(tmp_path):
    file, *_ = written(tmp_path, "QU", cross=True, quantity="dl", frequency_ghz=90)
    for name in ("map_s0", "cross_map_s0"):
        assert np.average(file.tracers[name].nu, weights=file.tracers[name].bandpass) == 90


@pytest.mark.parametrize(
    ("quantity", "types"),
    [("cl", ["cl_e0", "cl_b0", "cl_be"]), ("dl", ["cl_0e", "cl_0b", "cl_be"])],
)
def test_each_order_has_its_own_name(tmp_path, quantity, types):
    patch = Patch(lon=0, lat=90, window=TopHat(radius_deg=50))
    survey = small_survey([patch], stokes="IQU", cross=True)
    model, _, _, gls = fitted(survey, Bins(edges=(2, 17, 33)), accuracy=0.1)
    spectra = pair_result(survey, model.pair_weights.pair_bands, gls.step.configured)
    points = Points.of_pairs(spectra, ["map", "cross_map"])
    write_sacc(tmp_path / "x.fits", points, metadata={}, cross=True, quantity=quantity)
    file = sacc.Sacc.load_fits(str(tmp_path / "x.fits"))
    kinds = TYPES | dict(zip(["ET", "BT", "BE"], types, strict=True))
    for pair, (name, kind) in enumerate(kinds.items()):
        first, second = ("s0" if field == "T" else "s2" for field in name)
        tracers = f"map_{first}", f"cross_map_{second}"
        ell, values, index = file.get_ell_cl(kind, *tracers, return_ind=True)
        to_dl = 1 if quantity == "dl" else ell * (ell + 1) / (2 * np.pi)
        leakage = [file.data[i].tags["leakage"] for i in index]
        rounding = 1e-9 * spectra.errors[pair].min()
        np.testing.assert_allclose((values + leakage) * to_dl, spectra.values[pair], atol=rounding)
        theory = survey.cl[survey.pairing.spectrum_of[pair]]
        theory = theory * dl_per_cl(32) if quantity == "dl" else theory
        seen = theory[2:] @ file.get_bandpower_windows(index).weight
        np.testing.assert_allclose(seen, values, atol=rounding)
    assert "mean_of_orders" not in file.metadata


def test_a_mean_of_both_orders_says_so(tmp_path):
    file, *_ = written(tmp_path, "IQU", cross=True)
    assert "TE and ET, TB and BT, EB and BE" in file.metadata["mean_of_orders"]
    assert "mean_of_orders" not in written(tmp_path, "IQU")[0].metadata
