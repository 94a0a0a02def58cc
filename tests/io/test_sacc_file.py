from types import SimpleNamespace

import numpy as np
import pytest
import sacc

from gaborcl._io.sacc_file import write_sacc
from gaborcl._survey.fields import SPECTRA

ELL = np.arange(30)
TO_DL = ELL * (ELL + 1) / (2 * np.pi)
TYPES = {"TT": "cl_00", "TE": "cl_0e", "EE": "cl_ee", "BB": "cl_bb", "TB": "cl_0b", "EB": "cl_eb"}


def written(path, stokes, error=1e6, reverse=(), own_blocks=False, **options):
    """Two bins of each spectrum, which leak into one another and lie at their expected values.

    The spectra in `reverse` are measured too, and may have their `own_blocks` in the windows.
    """
    usual, rng = SPECTRA[stokes], np.random.default_rng(2)
    names, cl = [*usual, *reverse], rng.normal(size=(len(usual), 30))
    by_name = dict(zip(usual, cl, strict=True))
    by_name |= {name: by_name[name[::-1]] for name in reverse}
    sky = np.array(list(by_name.values())) if own_blocks else cl
    windows = rng.normal(size=(2 * len(names), len(sky), 30)) * (ELL > 1)
    windows = windows.reshape(2 * len(names), -1)
    covariance = error**2 * np.cov(rng.normal(size=(len(windows), 50)))
    result = SimpleNamespace(
        spectrum=np.repeat(names, 2),
        lmin=np.tile([2, 15], len(names)),
        lmax=np.tile([14, 29], len(names)),
        ell_eff=np.tile([8.5, 21.5], len(names)),
        values=windows @ (sky * TO_DL).ravel(),
        windows=windows,
        covariance=covariance,
        errors=np.sqrt(covariance.diagonal()),
    )
    write_sacc(path / "x.fits", result, cl, metadata={}, **{"cross": False} | options)
    return sacc.Sacc.load_fits(str(path / "x.fits")), result, by_name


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


@pytest.mark.parametrize("own_blocks", [False, True])
@pytest.mark.parametrize(
    ("quantity", "types"),
    [("cl", ["cl_e0", "cl_b0", "cl_be"]), ("dl", ["cl_0e", "cl_0b", "cl_be"])],
)
def test_each_order_has_its_own_name(tmp_path, quantity, types, own_blocks):
    reverse = dict(zip(["ET", "BT", "BE"], types, strict=True))
    file, result, cl = written(
        tmp_path, "IQU", reverse=reverse, own_blocks=own_blocks, cross=True, quantity=quantity
    )
    for name, kind in (TYPES | reverse).items():
        first, second = ("s0" if field == "T" else "s2" for field in name)
        tracers = f"map_{first}", f"cross_map_{second}"
        ell, values, index = file.get_ell_cl(kind, *tracers, return_ind=True)
        to_dl = 1 if quantity == "dl" else ell * (ell + 1) / (2 * np.pi)
        leakage = [file.data[i].tags["leakage"] for i in index]
        np.testing.assert_allclose(
            (values + leakage) * to_dl, result.values[result.spectrum == name]
        )
        theory = cl[name] * TO_DL if quantity == "dl" else cl[name]
        np.testing.assert_allclose(theory[2:] @ file.get_bandpower_windows(index).weight, values)
    assert "mean_of_orders" not in file.metadata


def test_a_mean_of_both_orders_says_so(tmp_path):
    file, *_ = written(tmp_path, "IQU", cross=True)
    assert "TE and ET, TB and BT, EB and BE" in file.metadata["mean_of_orders"]
    assert "mean_of_orders" not in written(tmp_path, "IQU")[0].metadata


@pytest.mark.parametrize("reverse", [[], ["BE"]])
def test_coadded_splits_are_the_one_band_that_bbpower_counts_on(tmp_path, reverse):
    apart, *_ = written(tmp_path, "QU", reverse=reverse, cross=True, quantity="cl")
    file, *_ = written(tmp_path, "QU", reverse=reverse, cross=True, quantity="cl", coadded=True)
    assert list(file.tracers) == ["map_s2"]
    assert [point.data_type for point in file.data[::2]] == ["cl_ee", "cl_bb", "cl_eb"]
    mean = np.eye(6, len(apart.mean))
    if reverse:
        mean[4:, 4:] = np.hstack([np.eye(2), np.eye(2)]) / 2
    np.testing.assert_allclose(file.mean, mean @ apart.mean)
    np.testing.assert_allclose(file.covariance.dense, mean @ apart.covariance.dense @ mean.T)
    assert "EB and BE" in file.metadata["mean_of_orders"]
