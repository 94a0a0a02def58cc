"""What release 0.1.0 promised, through the public surface only. Results may gain, never lose."""

import json
import re
import subprocess
import sys
import tarfile

import numpy as np
import pandas as pd
import pytest
import sacc
from release.common import GABORCL, contents
from release.v0_1_0.pins import HERE, schema_keys, write_inputs
from release.v0_1_0.saved_model import ARCHIVE, ESTIMATORS

import gaborcl as gc

PINS = json.loads((HERE / "pins.json").read_text())


def unpack(folder):
    with tarfile.open(HERE / "results.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "results"


def test_the_pinned_configs_use_every_released_key_and_each_is_still_known():
    text = (HERE / "every_key.yaml").read_text() + (HERE / "paper.yaml").read_text()
    assert set(PINS["keys"]) <= set(re.findall(r"(\w+):", text)) & set(schema_keys())


def test_the_released_paper_config_is_still_planned(tmp_path):
    printed = subprocess.check_output(
        [GABORCL, "run", HERE / "paper.yaml", "--dry-run"],
        cwd=tmp_path,
        text=True,
        stderr=subprocess.STDOUT,
    )
    assert "paper_claims" in printed


def test_the_released_program_runs(tmp_path):
    subprocess.run([sys.executable, HERE / "program.py", tmp_path / "now.npz"], check=True)
    then, now = np.load(HERE / "program.npz"), np.load(tmp_path / "now.npz")
    assert {name: now[name].shape for name in now} == {name: then[name].shape for name in then}
    # Random skies, fits and adaptive windows may improve. These are fixed by their definitions.
    fixed = ["attributes", "refused", "pair.gls.lmin", "pair.gls.lmax"]
    fixed += [f"{model}.{what}" for model in ("pair", "cross") for what in ("ells", "pseudo")]
    for name in fixed:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-6, err_msg=name)
    # CAMB's own accuracy, and that of a mean which takes the pixels for a smooth sphere.
    for name in ("theory", "pair.mean", "cross.mean"):
        np.testing.assert_allclose(now[name], then[name], rtol=3e-3, err_msg=name)


def test_the_released_results_open(tmp_path):
    results = unpack(tmp_path)
    stored = {name: held for name, held in PINS["files"].items() if held}
    assert {name: contents(results / name) for name in stored} == stored
    data = sacc.Sacc.load_fits(str(results / "observed" / "bandpowers.sacc.fits"))
    np.testing.assert_allclose(data.mean, pd.read_csv(results / "observed/bandpowers.csv").value)


@pytest.mark.slow
def test_the_released_config_runs_over_the_released_results(tmp_path):
    old, results = unpack(tmp_path / "old"), unpack(tmp_path)
    write_inputs(tmp_path)
    subprocess.run([GABORCL, "run", "every_key.yaml"], cwd=tmp_path, check=True)
    for name, then in PINS["files"].items():
        assert (results / name).is_file(), name
        now = contents(results / name)
        if name.endswith(".csv"):
            now["columns"] = now["columns"][: len(then["columns"])]
        if name.startswith("observed") and "windows" in then:
            # A correction: a map is modelled up to its own band limit, whatever lmax says.
            then = then | {"windows": [*then["windows"][:2], 3 * 16]}
        assert {key: now.get(key, "lost") for key in then} == then, name
        if (old / name).exists():
            assert (results / name).stat().st_mtime > (old / name).stat().st_mtime, name
    for name, means in (("study", ["signal", "noise"]), ("observed", ["noise"])):
        then, now = (pd.read_csv(folder / name / "model.csv") for folder in (old, results))
        for column in ("patch", "ell", *means):
            assert now[column].to_numpy() == pytest.approx(then[column], rel=3e-3), column
    data = sacc.Sacc.load_fits(str(results / "observed" / "bandpowers.sacc.fits"))
    assert data.get_data_types() == ["cl_00"] and set(data.tracers) == {"map", "cross_map"}
    table, arrays = results / "observed/bandpowers.csv", results / "observed/bandpowers.npz"
    np.testing.assert_allclose(data.mean, pd.read_csv(table).value)
    ell, windows = np.arange(3 * 16), data.get_bandpower_windows(data.indices("cl_00"))
    on_cl = np.load(arrays)["windows"][0] * ell * (ell + 1) / (2 * np.pi)
    np.testing.assert_allclose(windows.weight.T, on_cl)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_saved_models_open_and_give_their_numbers(tmp_path, name):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    model, then = gc.load_model(tmp_path / f"{name}.npz"), np.load(tmp_path / f"{name}_results.npz")
    for estimator in ESTIMATORS[name]:
        now = gc.estimate_map(model, then["sky"], unit="uK", estimator=estimator)
        values, errors = then[estimator]
        assert (np.abs(now.values - values) < 1e-3 * errors).all()
        # A correction: errors follow a sky that is far from the configured one in another way.
        np.testing.assert_allclose(now.errors, errors, 1e-3 if estimator == "likelihood" else 0.3)
