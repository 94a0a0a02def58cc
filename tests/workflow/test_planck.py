"""The shipped Planck study, on the real maps."""

from pathlib import Path

import numpy as np
import pytest
from studies import run_here, table

from gaborcl._config.load import read_yaml
from gaborcl._location import ROOT


@pytest.fixture
def study(public_data, tmp_path):
    """Runs some of its experiments, with the published spectrum in place of CAMB's."""

    def run(*names, **changes):
        shipped = read_yaml(ROOT / "workflow" / "studies" / "planck.yaml")["experiments"]
        changes["spectrum"] = {
            "file": str(next(public_data.glob("*minimum-theory*"))),
            "kind": "dl",
            "unit": "uK2",
        }
        experiments = {name: shipped[name] | changes for name in names}
        for experiment in experiments.values():
            for key in {"map", "cross_map", "mask"} & set(experiment):
                experiment[key] = experiment[key] | {
                    "file": str(public_data / Path(experiment[key]["file"]).name)
                }
        run_here(data := {"outdir": str(tmp_path), "experiments": experiments})
        return data

    return run


def test_the_galactic_pole_agrees_with_the_best_fit(study):
    data = study("smica_pole")
    bands, chi2, summary = (
        table(data, name, "smica_pole") for name in ("bandpowers.csv", "chi2.csv", "summary.csv")
    )
    assert (np.abs(bands.value - bands.expected) < 3 * bands.error).all()
    assert 0.01 < chi2.probability[0] < 0.99
    np.testing.assert_allclose(summary.error_mc, summary.error_fisher, rtol=0.12)
    assert not summary.failed.any()


@pytest.mark.slow
def test_the_whole_sky_agrees_with_plancks_measurement(study, public_data):
    data = study("smica")
    measured = np.loadtxt(public_data / "COM_PowerSpect_CMB-TT-full_R3.01.txt")[:382, 1]
    bands = table(data, "bandpowers.csv", "smica")
    seen = np.load(Path(data["outdir"], "smica", "bandpowers.npz"))["windows"][0, :, 2:] @ measured
    assert np.average(
        (bands.value / seen)[1:], weights=(seen / bands.error)[1:] ** 2
    ) == pytest.approx(1, abs=0.015)
    assert (np.abs(bands.value - seen) < 2.5 * bands.error).all()


@pytest.mark.slow
def test_the_cross_spectrum_with_wmap_agrees_with_smicas_own(study):
    # Fewer, larger patches than the study's, which is quicker.
    data = study(
        "smica",
        "smica_x_wmap",
        patches={"grid": 12, "window": {"shape": "gaussian", "fwhm_deg": 30}},
        patch_covariance="independent",
    )
    own, cross = (table(data, "bandpowers.csv", name).value[1:8] for name in data["experiments"])
    assert (cross / own).mean() == pytest.approx(1, abs=0.05)
    assert (cross != own).all()
