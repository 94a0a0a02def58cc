"""The likelihood, with the real Cobaya and CAMB."""

import tarfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from cobaya.log import LoggedError
from cobaya.model import get_model

from gaborcl._io.store import write_arrays
from gaborcl._survey.cosmology import camb_spectra
from gaborcl._survey.fields import SPECTRA
from gaborcl.cobaya import BandPowerLikelihood

COSMOLOGY = {"H0": 67, "ombh2": 0.022, "omch2": 0.12, "mnu": 0, "tau": 0.06, "ns": 0.96}
QUICK = {"lens_potential_accuracy": 0}


def cobaya_model(**options):
    return get_model(
        {
            "likelihood": {"gaborcl.cobaya.BandPowerLikelihood": options},
            "theory": {"camb": {"path": "global", "extra_args": QUICK}},
            "params": COSMOLOGY | {"As": {"prior": {"min": 1e-10, "max": 1e-8}}},
            "debug": 30,
        }
    )


@pytest.fixture(scope="module")
def polarised(tmp_path_factory):
    """Results that lie exactly on a cosmology with As = 2e-9, with 1% errors."""
    folder, names, ell = tmp_path_factory.mktemp("results"), SPECTRA["IQU"], np.arange(301)
    dl = camb_spectra(COSMOLOGY | QUICK | {"As": 2e-9}, 300, "IQU") * ell * (ell + 1) / (2 * np.pi)
    lmin = np.array([50, 150])
    windows = np.kron(np.eye(6), [(ell >= low) & (ell < low + 100) for low in lmin]) / 100
    values = windows @ dl.ravel()
    power = {
        name[0]: pair
        for name, pair in zip(names, values.reshape(6, 2), strict=True)
        if name[0] == name[1]
    }
    variance = np.concatenate([1e-4 * power[a] * power[b] for a, b in names])
    arrays = {
        "estimator": ["gls"],
        "noise_covariance": ["analytic"],
        "spectrum": np.repeat(names, 2),
    }
    arrays |= {"lmin": np.tile(lmin, 6), "lmax": np.tile(lmin + 99, 6), "windows": [windows]}
    arrays |= {"values": [values], "expected": [values], "covariance": [np.diag(variance)]}
    for name in ("bandpowers", "forecast"):
        write_arrays(folder / f"{name}.npz", arrays | {"noise": np.zeros((1, 12))})
    return str(folder)


def test_cobaya_finds_the_cosmology_of_all_six_spectra(polarised):
    model = cobaya_model(folder=polarised)
    truth, high = (-2 * model.loglike({"As": As}, return_derived=False) for As in (2e-9, 2.04e-9))
    # Two calls of CAMB agree to 0.3% or better, in eight bins with errors of 1%.
    assert truth < 8 * 0.3**2
    # In two bins: 2σ in TT and EE, 4σ in lensing BB, and up to 2σ in TE.
    assert 0.9 * 2 * (4 + 4 + 16) < high < 1.1 * 2 * (4 + 4 + 16 + 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folder": "nowhere"}, "there is no nowhere/bandpowers.npz"),
        ({"estimator": "qml"}, "Choose one of: gls with analytic"),
        ({"spectra": ["ET"]}, "has TT, TE, EE, BB, TB, EB"),
        ({"lmax": 100}, "at least one whole bin"),
    ],
)
def test_bad_options_get_a_message(polarised, options, message):
    with pytest.raises(LoggedError, match=message):
        BandPowerLikelihood({"folder": polarised} | options)


@pytest.mark.parametrize("stored", ["each map's noise", "their geometric mean"])
def test_a_cross_spectrum_has_the_likelihood_of_one(tmp_path, stored):
    """Below minus the noise, an auto-spectrum's bin would have been taken as Gaussian."""
    labels = {"spectrum": np.array(["TT"]), "lmin": np.array([2])}
    arrays = labels | {"estimator": ["gls"], "noise_covariance": ["analytic"], "lmax": [2]}
    arrays |= {"windows": [[[0, 0, 1.0]]], "values": [[-11.0]], "expected": [[1.0]]}
    arrays |= {"covariance": [[[12.2]]], "noise": [[10.0]]}
    write_arrays(tmp_path / "forecast.npz", arrays)
    if stored == "each map's noise":
        arrays["noise_by_map"] = [[[10.0], [10.0]]]
    else:
        (tmp_path / "provenance.json").write_text('{"cross_map": {"file": "b.fits"}}')
    write_arrays(tmp_path / "bandpowers.npz", arrays)
    likelihood = BandPowerLikelihood({"folder": str(tmp_path)})
    likelihood.provider = SimpleNamespace(get_Cl=lambda **_: {"tt": np.ones(3)})
    # The product of the two maps is the difference of two χ² of 10 modes, with means 6 and 5.
    b = np.linspace(11.001, 30, 10**5)
    deviance = sum(10 * (x - np.log(x) - 1) for x in ((b - 11) / 6, b / 5)).min()
    assert likelihood._likelihood.chi2(np.ones(1)) == pytest.approx(deviance, rel=1e-4)
    assert -2 * likelihood.logp() == pytest.approx(deviance, abs=1.5)


def test_results_of_the_release_are_read(tmp_path):
    with tarfile.open(Path(__file__).parent / "release/v0_1_0/results.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder = tmp_path / "results" / "observed"
    model = cobaya_model(folder=str(folder), lmin=17)
    found = model.loglike({"As": 2e-9}, return_derived=False)
    # It is a cross-spectrum, whose noise the release did not store, so its one bin is Gaussian.
    theory = model.provider.get_Cl(ell_factor=True, units="muK2")["tt"][:33]
    data = np.load(folder / "bandpowers.npz")
    error = pd.read_csv(folder / "forecast.csv").error_fisher[1]
    assert found == pytest.approx(
        -0.5 * ((data["values"] - data["windows"] @ theory)[0, 1] / error) ** 2
    )
