"""The quicker of the validation study's Monte Carlo checks, with fewer realisations."""

import runpy
from functools import partial

import numpy as np
import pytest
import yaml
from montecarlo import assert_scatter
from scipy.stats import binom
from studies import run_here, write_map

from gaborcl._location import ROOT

STUDIES = ROOT / "workflow" / "studies"
SHIPPED = yaml.safe_load((STUDIES / "validation.yaml").read_text("utf-8"))["experiments"]
COUNT = 1000
slow = partial(pytest.param, marks=pytest.mark.slow)
# The first of each kind that is drawn, whatever its results: a grid, a footprint, one disc, and
# both kinds of polarised config.
RANDOM = ["random_00", slow("random_01"), "random_02", slow("random_40"), slow("random_41")]
# The first temperature config with several channels.
RANDOM += ["random_57"]
# The first with a filter, and the first with filters and channels.
RANDOM += [slow("random_66"), slow("random_67")]
ORDINARY = [slow("adaptive_off_pole"), "tophat_8", slow("hemisphere"), "rough_mask"]


def test_the_study_holds_every_config_that_is_drawn():
    drawn = runpy.run_path(str(STUDIES / "random_configs.py"))["draw"]()
    assert drawn == {name: given for name, given in SHIPPED.items() if name.startswith("random")}


def settings(name, folder):
    if name != "rough_mask":
        return SHIPPED[name]
    kept = np.random.default_rng(1).random(12 * 64**2) > 0.1
    return SHIPPED["hemisphere"] | {
        "mask": {"file": write_map(folder, "mask.fits", kept)},
        "patches": [{"lon": 30, "lat": 50, "window": {"shape": "gaussian", "fwhm_deg": 25}}],
    }


@pytest.mark.parametrize("name", ORDINARY + RANDOM)
def test_no_bias_right_errors_and_right_probabilities(name, tmp_path):
    given = settings(name, tmp_path) | {"realisations": COUNT}
    if "noise_covariance" in given:
        given["noise_covariance"] = [2 * COUNT]
    run_here({"outdir": str(tmp_path), "experiments": {"a": given}}, "a/estimates.npz")
    forecast, fits = (np.load(tmp_path / "a" / f"{x}.npz") for x in ("forecast", "estimates"))
    errors = np.sqrt(forecast["covariance"][0].diagonal())
    # A simulated noise mean is itself uncertain.
    simulated = forecast["noise_covariance"][0] != "analytic"
    bias = 0.03 + simulated * 3 / np.sqrt(2 * COUNT)
    assert_scatter(fits["values"][0], forecast["expected"][0], errors, bias=bias, width=0.03)
    assert fits["converged"].all()
    assert (fits["probability"] < 0.01).sum() <= binom.isf(1e-4, COUNT, 0.03)
