"""What the terminal and the report say first."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from studies import write_map

from gaborcl._io.map_file import MapFile
from gaborcl._io.noise_maps import read_relative_hits
from gaborcl._io.results import write_results
from gaborcl._sphere.healpix import Healpix
from gaborcl._workflow import digest
from gaborcl._workflow.closing import write_warnings
from gaborcl._workflow.report import page

GLS = {"estimator": "gls", "noise_covariance": "analytic"}
BIN = {"spectrum": "TT", "lmin": [2], "lmax": 9, "expected": 1, "error_fisher": 1}


def results(folder, *, realisations=0, probability=None, fixed_sky=False, warning=""):
    write_results(folder / "forecast.csv", [GLS | BIN | {"error_bound": 1}])
    if realisations:
        fits = {"realisations": realisations, "failed": 0, "bias_sigma": 0, "error_mc": 1}
        write_results(folder / "summary.csv", [GLS | BIN | fits | {"mean": 1}])
    if probability is not None:
        fit = {"chi2": 1, "dof": 1, "chi2_expected": 1, "dof_expected": 1}
        write_results(folder / "chi2.csv", [GLS | fit | {"probability": [probability]}])
    (folder / "warnings.txt").write_text(warning, encoding="utf-8")
    (folder / "provenance.json").write_text(json.dumps({"experiment": {"fixed_sky": fixed_sky}}))
    return sorted(folder.iterdir())


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.99625, 0.0176, "0.996 ± 0.018"),
        (-1e-6, 0.00428, "0.0000 ± 0.0043"),
        (67.32, 12.3, "67 ± 12"),
        (2.1012e-9, 3.4e-11, "(2.101 ± 0.034)e-09"),
        (5310.0, 240.0, "(5.31 ± 0.24)e+03"),
        (1.0, float("nan"), "1 ± nan"),
    ],
)
def test_a_value_is_rounded_with_its_error(value, error, text):
    assert digest.with_error(value, error) == text


@pytest.mark.parametrize(
    ("made", "outcome", "words"),
    [
        ({}, "unchecked", "30 or more realisations."),
        ({"realisations": 29}, "unchecked", "30 or more realisations."),
        ({"realisations": 30}, "passed", "30 realisations have the predicted"),
        ({"realisations": 99, "fixed_sky": True}, "unchecked", "without fixed_sky"),
        ({"probability": 0.5}, "passed", "fits the map. Checking its errors takes"),
        ({"probability": float("nan")}, "unchecked", "not checked"),
        ({"realisations": 99, "warning": "gls: It is biased."}, "doubtful", "did not pass"),
        ({"realisations": 99, "warning": "gls, 200 noise simulations: No."}, "passed", "99"),
        ({"realisations": 99, "warning": "map.fits has zeros."}, "passed", "99"),
    ],
)
def test_only_a_check_that_was_made_is_said_to_pass(tmp_path, made, outcome, words):
    (verdict,) = digest.verdicts(results(tmp_path, **made))
    assert verdict.outcome == outcome and words in verdict.sentence


def test_the_report_rounds_numbers_and_leaves_names_alone(tmp_path):
    names = ["090_150", "1e3", "093", "nan", "NaN", "Infinity", "1E5", "1234567"]
    write_results(tmp_path / "cross_spectra.csv", [{"first": names, "value": 1234.56789e-9}])
    report = page({"a": [tmp_path / "cross_spectra.csv"]}, {}, "")
    assert all(f"<td>{name}</td><td>1.2346e-06</td>" in report for name in names)


def test_a_file_that_channels_share_gets_one_notice_after_the_other_warnings(tmp_path, caplog):
    hits = Path(write_map(tmp_path, "hits.fits", np.ones(12 * 8**2)))
    for channel in "abc":
        source = MapFile(hits, f"channels.{channel}.noise.", role="noise")
        read_relative_hits(source, Healpix(4), np.arange(10), uk_arcmin=1)
    others = ["These bins reach past 2·nside.", "gls: The realisations are biased."]
    np.savez(tmp_path / "forecast.npz", notices=[*caplog.messages, *others])
    paths = SimpleNamespace(results=list(map(str, results(tmp_path))))
    write_warnings(SimpleNamespace(paths=paths), tmp_path / "warnings.txt")
    resampled = f"{hits} has nside 8 and is resampled to 4."
    assert digest.warnings([tmp_path / "warnings.txt"]) == [*others[::-1], resampled]


def test_there_is_no_verdict_without_the_warnings(tmp_path):
    files = results(tmp_path, realisations=99)
    assert not list(digest.verdicts([path for path in files if path.name != "warnings.txt"]))


def test_the_parameters_come_first_and_then_the_checks(tmp_path):
    columns = {"parameter": ["r", "<tau>"], "fiducial": [0.0, 0.05]}
    columns |= {"error_fisher": [0.004, None], "problem": ["", "changes no band power"]}
    write_results(tmp_path / "parameters.csv", [GLS | columns])
    points = {"parameter": "r", "error_fisher": [0.008, None, 0.00285]}
    write_results(tmp_path / "sweep_parameters.csv", [GLS | points])
    for name, width in (("bias", 1092), ("errors", 1976)):
        Image.new("1", (width, 1)).save(tmp_path / f"{name}.png")
    files = results(tmp_path, realisations=99)
    assert list(digest.terminal_lines(files, table=True))[:4] == [
        "σ(r) = 0.0040 at r = 0 (gls, forecast)",
        "<tau> is not measured: it changes no band power (gls, forecast)",
        "σ(r) = 0.0029 to 0.0080 over the sweep (gls)",
        "gls passed the checks: 99 realisations have the predicted mean and scatter.",
    ]
    report = page({"a": files, "b": files}, {}, "")
    marks = ("σ(r) = 0.0040", "&lt;tau&gt; is not", "gls passed")
    places = [report.rindex(mark) for mark in marks]
    assert places == sorted(places) and places[-1] < report.index("<figure")
    assert '"wide" tabindex="0"><img alt="errors.png"' in report
    assert '"narrow" tabindex="0"><img alt="bias.png"' in report
