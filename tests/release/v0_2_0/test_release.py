"""What release 0.2.0 promised, through the public surface only. Results may gain, never lose."""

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
from release.v0_2_0.pins import HERE, write_inputs
from release.v0_2_0.saved_models import ARCHIVE, ESTIMATORS, FIELDS

import gaborcl as gc

PINS = json.loads((HERE / "pins.json").read_text())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return unpack(ARCHIVE, tmp_path_factory.mktemp("models"))


def test_every_released_key_and_choice_is_still_known():
    assert set(PINS["keys"]) <= set(config_keys())


def test_the_pinned_configs_use_every_released_key():
    configs = [HERE / "every_key.yaml", *(HERE.parent / "v0_1_0").glob("*.yaml")]
    used = re.findall(r"(\w+):", "".join(path.read_text() for path in configs))
    assert {key.split(".")[-1] for key in PINS["keys"] if "=" not in key} <= set(used)


def test_every_released_name_takes_its_arguments_in_their_places_with_their_defaults():
    assert set(PINS["names"]) <= set(gc.__all__)
    assert_signatures_kept(PINS["signatures"])


@pytest.mark.slow
def test_the_released_program_runs(tmp_path):
    subprocess.run([sys.executable, HERE / "program.py", tmp_path / "now.npz"], check=True)
    then, now = np.load(HERE / "program.npz"), np.load(tmp_path / "now.npz")
    assert {name: now[name].shape for name in now} == {name: then[name].shape for name in then}
    # Random skies, fits and a footprint's windows may improve. These are fixed by definition.
    for name in then:
        if name.endswith(("spectra", "spectrum", "lmin", "lmax", "snakefile")):
            np.testing.assert_array_equal(now[name], then[name], err_msg=name)
    for name in ("attributes", "cl", "map"):
        np.testing.assert_allclose(now[name], then[name], rtol=1e-6, err_msg=name)
    # Single precision, and CAMB's own accuracy. A cross-spectrum may pass through zero.
    for name, rtol in (("disc.pseudo", 1e-5), ("disc.mean", 3e-3)):
        assert np.abs(now[name] - then[name]).max() < rtol * then[name].max(), name
    np.testing.assert_allclose(now["theory"], then["theory"], rtol=0.01)


def test_the_released_results_open(tmp_path):
    results = unpack(HERE / "results.tar.xz", tmp_path) / "results"
    stored = {name: held for name, held in PINS["files"].items() if held}
    assert {name: contents(results / name) for name in stored} == stored
    data = sacc.Sacc.load_fits(str(results / "observed" / "bandpowers.sacc.fits"))
    assert len(data.mean) == len(pd.read_csv(results / "observed" / "bandpowers.csv"))


def test_the_released_results_give_a_likelihood(tmp_path):
    pytest.importorskip("cobaya")
    from gaborcl.cobaya import BandPowerLikelihood

    folder = unpack(HERE / "results.tar.xz", tmp_path) / "results" / "observed"
    options = {"estimator": "gls", "noise_covariance": "analytic", "spectra": ["TT", "EE"]}
    likelihood = BandPowerLikelihood({"folder": str(folder), "lmin": 2, "lmax": 16, **options})
    assert {"tt", "ee"} <= set(likelihood.get_requirements()["Cl"])


@pytest.mark.slow
def test_the_released_config_runs_over_the_released_results(tmp_path):
    old = unpack(HERE / "results.tar.xz", tmp_path / "old") / "results"
    results = unpack(HERE / "results.tar.xz", tmp_path) / "results"
    write_inputs(tmp_path)
    subprocess.run([GABORCL, "run", "every_key.yaml", "--cores", "1"], cwd=tmp_path, check=True)
    assert_results_kept(results, PINS["files"])
    for name in ("study/summary.csv", "observed/bandpowers.csv"):
        then, now = (pd.read_csv(folder / name) for folder in (old, results))
        labels = ["estimator", "spectrum", "lmin", "lmax"]
        assert now[labels].equals(then[labels]), name
    # The optimal estimator owes nothing to windows or tapers.
    then, now = (pd.read_csv(folder / "study/summary.csv") for folder in (old, results))
    optimal = then.estimator == "qml"
    np.testing.assert_allclose(now.error_fisher[optimal], then.error_fisher[optimal], ERRORS_AGREE)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_saved_models_open_and_give_their_numbers(saved, name):
    model, then = gc.load_model(saved / f"{name}.npz"), np.load(saved / f"{name}_results.npz")
    stored, computed_now = ESTIMATORS[name]
    assert list(model.spectra) == list(then["spectra"])
    np.testing.assert_array_equal(model.ells, then["ells"])
    np.testing.assert_allclose(model.mean, then["mean"], rtol=1e-12)
    scale = np.sqrt(then["covariance"].diagonal())
    assert (np.abs(model.covariance() - then["covariance"]) <= 1e-9 * np.outer(scale, scale)).all()

    fit = gc.estimate(model, then["pseudo"])
    # A correction: errors follow a map that is far from the configured spectrum, as these are, in
    # another way, and χ² with them. For a map that is as configured they are the stored ones.
    at_mean = json.loads((HERE / "errors_at_mean.json").read_text())[name]
    np.testing.assert_allclose(gc.estimate(model, model.mean).errors, at_mean, 1e-8)
    for field in set(FIELDS.split()) - {"errors", "covariance", "chi2", "probability"}:
        pinned = then[f"gls.{field}"]
        rounding = 1e-12 * np.abs(pinned).max()
        np.testing.assert_allclose(getattr(fit, field), pinned, 1e-8, rounding, err_msg=field)

    for estimator in stored + computed_now:
        now = gc.estimate_map(model, *then["maps"], unit="uK", estimator=estimator)
        values, errors = then[f"{estimator}.values"], then[f"{estimator}.errors"]
        # A map may pass through single precision.
        tolerance = 1e-3 if estimator in stored else ERRORS_AGREE
        assert (np.abs(now.values - values) < tolerance * errors).all()
        np.testing.assert_allclose(
            now.errors, errors, tolerance if estimator == "likelihood" else 0.3
        )
        np.testing.assert_allclose(now.chi2, then[f"{estimator}.chi2"], 0.5)
