"""Whole runs through Snakemake, as a user starts them."""

import contextlib
import os
import re
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
from studies import WINDOW, command, config, experiment, run, run_here, sky, table, write_map

SUMMARY = (
    "estimator,noise_covariance,lmin,lmax,expected,mean,bias_sigma,error_mc,error_fisher,"
    "error_knox,realisations,failed"
)


def dates(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_run_makes_everything_and_then_only_what_changes(tmp_path):
    (work := tmp_path / "l'été $(x) 2").mkdir()
    data = config(work, realisations=20, noise_covariance=["analytic", 200]) | {
        "outdir": "mes résultats; $x",
        "compare": ["a"],
    }
    observed = {"file": write_map(work, "la carte é.fits", sky(), "uK")}
    data["experiments"]["b"] = experiment(work, map=observed, patches={"grid": 3, "window": WINDOW})
    printed, out = run(work, data), work / data["outdir"]
    assert re.search(
        r"a: results are in .*\n(  .*\n)+  gls, 20 realisations, 0 failed: largest bias", printed
    )
    assert {path.name for path in out.iterdir()} == {
        "a",
        "b",
        "comparison",
        "report.html",
        "_work",
        "_logs",
    }
    assert (out / "a" / "summary.csv").read_text().startswith(SUMMARY)
    shared = {"bandpowers", "errors", "correlation", "patches"}
    for name, own in (("a", {"bias", "noise_covariance"}), ("b", {"departures"})):
        assert {p.name for p in (out / name / "figures").glob("[!.]*")} == {
            f"{stem}.{kind}" for stem in shared | own for kind in ("png", "pdf")
        }
    report = (out / "report.html").read_text()
    assert report.count("data:image/png") >= 12 and not re.search(
        r"<(script|link)[^>]*(src|href)=\"http", report
    )

    first, other = (out / "a" / "summary.csv").read_text(), dates(out / "b")
    assert "Nothing to be done" in run(work, data)
    target = str(Path(data["outdir"], "a", "summary.csv"))
    data["experiments"]["a"]["estimators"] = ["likelihood"]
    assert "rule realisations" not in run(work, data, "--cores", "1", target)
    assert "likelihood" in (out / "a" / "summary.csv").read_text()
    # Going back meets older products, and must not keep the newer table.
    data["experiments"]["a"]["estimators"] = ["gls"]
    assert "rule gls_fits" not in run(work, data, "--cores", "1", target)
    assert (out / "a" / "summary.csv").read_text() == first
    assert dates(out / "b") == other


def test_a_killed_run_resumes_and_gives_the_same_numbers(tmp_path):
    data = config(tmp_path, realisations=40, batch_size=20)
    options = (str(Path(data["outdir"], "a", "summary.csv")),)
    process = subprocess.Popen(
        command(tmp_path, data, *options),
        cwd=tmp_path,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    while not list(tmp_path.glob("out/_work/a/realisations/*.npz")):
        assert process.poll() is None
        time.sleep(0.02)
    os.kill(process.pid, signal.SIGSTOP)
    for victim in [*psutil.Process(process.pid).children(recursive=True), process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.kill()
    process.wait()
    assert not Path(options[0]).exists()
    run(tmp_path, data, *options)
    run_here(whole := data | {"outdir": str(tmp_path / "whole")}, "a/summary.csv")
    np.testing.assert_allclose(
        table(data, "summary.csv")["mean"], table(whole, "summary.csv")["mean"], rtol=1e-9
    )


def test_bad_input_ends_with_one_sentence_and_loses_nothing(tmp_path):
    run_here(config(tmp_path))
    before = dates(tmp_path / "out" / "a")
    # One is found before any job, and one by a job.
    for changes, status, message in [
        ({"realisation": 5}, 2, "Did you mean realisations?"),
        ({"inputs": {"count": 20, "lmin": 2, "lmax": 12}}, 1, "Lower inputs.count"),
    ]:
        printed = run(tmp_path, config(tmp_path, **changes), status=status)
        assert printed.count(message) == 1 and "Traceback" not in printed
        assert dates(tmp_path / "out" / "a") == before


def test_a_full_disk_leaves_no_partial_result(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    done = subprocess.run(
        command(tmp_path, config(tmp_path)),
        cwd=tmp_path,
        text=True,
        capture_output=True,
        preexec_fn=limit_file_size,
    )
    assert done.returncode == 1 and "Free some space" in done.stderr
    assert not list(tmp_path.glob("out/_work/a/*survey.npz*"))
