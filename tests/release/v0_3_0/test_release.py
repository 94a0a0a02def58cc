"""What release 0.3.0 promised, through the public surface only. Results may gain, never lose."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sacc
from release.common import (
    ERRORS_AGREE,
    GABORCL,
    assert_results_kept,
    assert_signatures_kept,
    config_keys,
    contents,
    unpack,
)
from release.v0_3_0.pins import HERE, write_inputs
from release.v0_3_0.saved_models import ARCHIVE, ESTIMATORS, JOINT

import gaborcl as gc

PINS = json.loads((HERE / "pins.json").read_text())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return unpack(ARCHIVE, tmp_path_factory.mktemp("models"))


def test_every_released_key_and_choice_is_still_known():
    assert set(PINS["keys"]) <= set(config_keys())


def test_the_pinned_configs_use_every_released_key():
    text = "".join(path.read_text() for path in HERE.parent.glob("v0_[123]_0/*.yaml"))
    used = re.findall(r"(\w+):", text)
    assert {key.split(".")[-1] for key in PINS["keys"] if "=" not in key} <= set(used)


def test_every_released_name_takes_its_arguments_in_their_places_with_their_defaults():
    assert set(PINS["names"]) <= set(gc.__all__)
    assert_signatures_kept(PINS["signatures"])


def test_the_released_program_runs(tmp_path):
    subprocess.run([sys.executable, HERE / "program.py", tmp_path / "now.npz"], check=True)
    then, now = np.load(HERE / "program.npz"), np.load(tmp_path / "now.npz")
    assert set(now) == set(then)
    for name in then:
        # The number of equivalent splits follows the fit.
        leading = 1 if name.endswith("noise_by_map") else 0
        assert now[name].shape[leading:] == then[name].shape[leading:], name
    # Random skies and fits may improve. These are fixed by their definitions.
    for name in then:
        if name.endswith(("spectrum", "lmin", "lmax", "pairs", "names", "fiducial", "attributes")):
            np.testing.assert_array_equal(now[name], then[name], err_msg=name)
        if name.endswith((".pseudo", ".mean")):
            assert np.abs(now[name] - then[name]).max() < 1e-3 * then[name].max(), name


def test_the_released_results_open(tmp_path):
    results = unpack(HERE / "results.tar.xz", tmp_path) / "results"
    stored = {name: held for name, held in PINS["files"].items() if held}
    assert {name: contents(results / name) for name in stored} == stored
    data = sacc.Sacc.load_fits(str(results / "observed" / "cross_spectra.sacc.fits"))
    assert len(data.mean) == len(pd.read_csv(results / "observed" / "cross_spectra.csv"))


@pytest.mark.parametrize("name", ["observed", "crossed"])
def test_the_released_results_give_a_likelihood(tmp_path, name):
    pytest.importorskip("cobaya")
    from gaborcl.cobaya import BandPowerLikelihood

    folder = unpack(HERE / "results.tar.xz", tmp_path) / "results" / name
    likelihood = BandPowerLikelihood({"folder": str(folder)})
    assert {"ee", "bb"} <= set(likelihood.get_requirements()["Cl"])


@pytest.mark.slow
def test_the_released_config_runs_over_the_released_results(tmp_path):
    old = unpack(HERE / "results.tar.xz", tmp_path / "old") / "results"
    results = unpack(HERE / "results.tar.xz", tmp_path) / "results"
    write_inputs(tmp_path)
    subprocess.run([GABORCL, "run", "every_key.yaml", "--cores", "1"], cwd=tmp_path, check=True)
    assert_results_kept(results, PINS["files"])
    for name in ("study/summary.csv", "observed/cross_spectra.csv", "observed/foregrounds.csv"):
        then, now = (pd.read_csv(folder / name) for folder in (old, results))
        labels = then.columns.intersection(["first", "second", "spectrum", "lmin", "parameter"])
        assert now[labels].equals(then[labels]), name


@pytest.mark.parametrize("name", ESTIMATORS)
def test_saved_models_open_and_give_their_numbers(saved, name):
    model, then = gc.load_model(saved / f"{name}.npz"), np.load(saved / f"{name}_results.npz")
    np.testing.assert_array_equal(model.pairs, then["pairs"])
    np.testing.assert_array_equal(model.ells, then["ells"])
    np.testing.assert_allclose(model.mean, then["mean"], 1e-9, 1e-12 * then["mean"].max())
    pseudo = gc.pseudo_cl(model, *then["maps"], unit="uK")
    np.testing.assert_allclose(pseudo, then["pseudo"], 1e-5, 1e-6 * pseudo.max())

    at_mean = gc.estimate(model, model.mean)
    assert (np.abs(at_mean.values - then["at_mean.values"]) < 1e-3 * at_mean.errors).all()
    np.testing.assert_allclose(at_mean.errors, then["at_mean.errors"], ERRORS_AGREE)
    for estimator in ESTIMATORS[name]:
        now = gc.estimate_map(model, *then["maps"], unit="uK", estimator=estimator)
        values, errors = then[f"{estimator}.values"], then[f"{estimator}.errors"]
        # A correction: the joint fit has other weights, which settle to 0.1σ. Its errors and the
        # scale of its χ² are from other simulations.
        moved, scaled = (0.1, 2 * ERRORS_AGREE) if name in JOINT else (1e-3, 1e-3)
        assert (np.abs(now.values - values) < moved * errors).all()
        # Another: the errors of a map with more B than configured were too small.
        widened = np.char.find(now.spectrum, "B") >= 0
        np.testing.assert_allclose(now.errors[~widened], errors[~widened], scaled)
        growth = (now.errors / errors)[widened]
        assert ((growth > 1 - scaled) & (growth < 1.1)).all()
        of_chi2 = 0.1 if widened.any() else scaled
        np.testing.assert_allclose(now.chi2, then[f"{estimator}.chi2"], of_chi2)
    if name in JOINT:
        assert (np.abs(now.pair_values - then["pair_values"]) < 1e-3 * then["pair_errors"]).all()
        assert list(now.foregrounds.names) == list(then["foregrounds.names"])
