"""Parameters and sweeps, through the workflow."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import config, experiment, plan, run_here, sky, table, write_map

from gaborcl import InputError
from gaborcl._config.sweep import Point
from gaborcl._io.results import write_results
from gaborcl._workflow.parameters import read_sweep, write_sweep
from gaborcl._workflow.report import page


def test_the_amplitude_of_realisations_and_of_a_brighter_map(tmp_path):
    # Its noise is that of the config, and its sky has twice the power.
    bright = 2**0.5 * sky(noise_uk=10 / 2**0.5)
    observed = {"file": write_map(tmp_path, "map.fits", bright), "unit": "uK"}
    data = config(tmp_path, parameters="amplitude", realisations=400, map=observed)
    run_here(data, "a/figures/parameters.png")
    found = table(data, "parameters.csv").iloc[0]
    assert abs(found["mean"] - 1) < 4 * found.error_fisher / np.sqrt(400)
    assert abs(found.error_mc / found.error_fisher - 1) < 4 / np.sqrt(2 * 400)
    assert abs(found.value - 2) < 4 * found.error
    # The signal dominates, so the error grows with the map's own power.
    assert found.error / found.error_fisher == pytest.approx(found.value, rel=0.2)
    stored = np.load(Path(data["outdir"], "a", "parameters.npz"))
    assert stored["map_covariance"].item() == pytest.approx(found.error**2)


def test_a_point_of_a_sweep_equals_the_experiment_run_alone(tmp_path):
    sweep = {"noise.uk_arcmin": [500, 3000], "bins.shape": ["flat", "template"]}
    data = config(tmp_path, parameters=["amplitude"], sweep=sweep)
    jobs = run_here(data, "a/figures/sweep.png", "a/figures/sweep_parameters.png")
    stages = [job.split("/")[1] for job in jobs]
    assert [stages.count(s) for s in ("spectrum", "derivatives", "survey")] == [1, 1, 2]

    changes = {"noise": {"model": "uniform", "uk_arcmin": 3000}, "parameters": ["amplitude"]}
    alone = {
        "outdir": str(tmp_path / "alone"),
        "experiments": {"a": experiment(tmp_path, **changes)},
    }
    run_here(alone, "a/parameters.csv")
    for swept, own in (("sweep.csv", "forecast.csv"), ("sweep_parameters.csv", "parameters.csv")):
        rows, expected = table(data, swept), table(alone, own)
        assert list(rows) == [*sweep, *expected, "experiment"]
        rows = rows[(rows["noise.uk_arcmin"] == 3000) & (rows["bins.shape"] == "flat")]
        pd.testing.assert_frame_equal(rows[list(expected)].reset_index(drop=True), expected)
    assert not Path(data["outdir"], "a@0", "figures").exists()


@pytest.mark.parametrize("values", [["093", "1e3"], ["nan", "NA"], ["1.0", "0.1234567"], [0.5, 3]])
def test_swept_values_keep_their_type_for_the_figure_and_their_text_in_the_report(tmp_path, values):
    points = [Point(f"a@{n}", {"file": x, "lmax": x}, None) for n, x in enumerate(values)]
    own, swept = tmp_path / "forecast.csv", tmp_path / "sweep.csv"
    write_results(own, [{"estimator": "gls", "noise_covariance": "analytic", "lmax": 9}])
    write_sweep(swept, points, [own, own])
    found = read_sweep(swept, points)
    assert found["file"].tolist() == found["sweep.lmax"].tolist() == values
    assert found["lmax"].tolist() == [9, 9]
    assert all(f"<td>{x}</td>" in page({"a": [swept]}, {}, "") for x in values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sweep": {"beam.fwhm": [1]}}, "unknown key .fwhm."),
        ({"sweep": {"lmax": [64, 500]}}, "a@1: .*lmax"),
        ({"parameters": ["n_s"], "spectrum": {"model": "scdm"}}, "CAMB has no parameter 'n_s'"),
    ],
)
def test_mistakes_are_refused_before_any_job(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        plan(config(tmp_path, **changes))
