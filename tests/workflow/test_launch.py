"""The command line, the terminal and the cluster profile."""

import contextlib
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
from snakemake.script import PythonScript
from studies import (
    WINDOW,
    command,
    config,
    experiment,
    plan,
    run,
    run_and_read,
    run_here,
    sky,
    table,
    write_map,
)

from gaborcl import InputError, _launch
from gaborcl._workflow import forks

PLAIN_SCRIPTS = PythonScript.execute_script


@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_the_results_even_with_no_home_folder(tmp_path):
    data, (reader, screen) = config(tmp_path, realisations=20), pty.openpty()
    (tmp_path / "home").write_text("Nobody, not even root, can write below a file.")
    kept = {name: value for name, value in os.environ.items() if not re.match("XDG|MPL", name)}
    process = subprocess.Popen(
        command(tmp_path, data, "--config", "experiments.a.bins.edges=[2, 30, 65]"),
        cwd=tmp_path,
        env=kept | {"HOME": str(tmp_path / "home" / "me"), "TQDM_NCOLS": "80", "TQDM_NROWS": "24"},
        stdout=screen,
        stderr=screen,
    )
    os.close(screen)
    shown = b""
    # On Linux the end of a terminal's output is an error.
    with contextlib.suppress(OSError), os.fdopen(reader, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    text = shown.decode()
    assert process.wait() == 0, text
    assert re.search(r"\d+ jobs +\d+% \|.*\| \d\d:\d\d, \d\d:\d\d left", text)
    lines = [line.split("\r")[-1] for line in text.split("\r\n")]
    lines = [line for line in lines if line.strip()]
    assert lines[0].startswith("a: results are in") and "gls was not checked" in lines[1]
    assert "20 realisations, 0 failed" in lines[2]
    assert lines[4].split()[:4] == [
        "TT",
        "ℓ",
        "2–29",
        f"{table(data, 'summary.csv').expected[0]:.5g}",
    ]
    assert lines[-1] == f"Report: {data['outdir']}/report.html" and len(lines) == 7
    (log,) = tmp_path.glob(".snakemake/log/*.log")
    assert "localrule realisations" in log.read_text()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("experiments.a.patches.0.lat=3", "names one entry of a list"),
        ("experiments.a.nside=[", "not valid YAML"),
        ("experiments..nside=3", "not a key and a value"),
        ("seed", "not a key and a value"),
        ("experiments.a.nsde=3", "Did you mean nside"),
    ],
)
def test_a_bad_config_option_gets_one_sentence(tmp_path, option, message):
    with pytest.raises(InputError, match=message):
        plan(config(tmp_path), f"--config={option}")


def test_memory_is_checked_against_the_machine_only_where_jobs_run_on_it(tmp_path, monkeypatch):
    monkeypatch.setattr(_launch, "_machine_mb", lambda: 100)
    data = config(tmp_path)
    for options in ([], ["--profile=local"], ["--profile=slurm", "--resources=mem_mb=100"]):
        with pytest.raises(InputError, match=r"needs about \d+ MB of memory, and this run has 100"):
            plan(data, *options)
    assert "a/survey" in plan(data, "--profile=slurm")


def test_the_manual_shows_the_rule_graph(tmp_path):
    observed = {"file": write_map(tmp_path, "map.fits", sky(), "uK")}
    fits = {"estimators": ["gls", "likelihood", "qml"], "noise_covariance": ["analytic", 200]}
    data = config(tmp_path, realisations=2, map=observed, **fits)
    grid = {"grid": 2, "window": WINDOW}
    data["experiments"]["b"] = experiment(tmp_path, realisations=2, patches=grid)
    channels = {
        f"f{ghz}": {
            "frequency_ghz": ghz,
            "map": {"file": write_map(tmp_path, f"{ghz}.fits", sky(), "uK")},
        }
        for ghz in (90, 150, 220)
    }
    dust = {
        "sed": "greybody",
        "pivot_ghz": 353,
        "index": 1.5,
        "kelvin": 20,
        "amplitude": {"TT": 100},
        "slope": -0.4,
    }
    joint = {"channels": channels, "foregrounds": {"components": {"dust": dust}}}
    data["experiments"]["c"] = experiment(tmp_path, realisations=2, **joint)
    piped = {"pipeline": {"outputs": str(tmp_path / "{sky}.fits")}}
    data["experiments"]["d"] = experiment(tmp_path, filter=piped)
    dot = run_and_read(data, "--dry-run", "--rulegraph")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', dot))
    page = Path(__file__).parents[2].joinpath("docs/architecture.md").read_text(encoding="utf-8")
    graph = re.search(r"```mermaid\n(.*?)```", page, re.DOTALL)[1]
    drawn = {
        (start, end)
        for starts, ends in re.findall(r"(.+) --> (.+)", graph)
        for start in re.findall(r"\w+", starts)
        for end in re.findall(r"\w+", ends)
    }
    real = {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", dot)}
    assert set(names.values()) - {"all"} == {name for edge in drawn for name in edge}
    assert drawn <= real


def test_a_long_tmpdir_works_and_jobs_are_still_forked(tmp_path, monkeypatch):
    (scratch := tmp_path / ("a scratch folder é " * 6).strip()).mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    data = config(tmp_path)
    run(tmp_path, data, "--cores=1", target := f"{data['outdir']}/_work/a/spectrum.npz")
    assert Path(target).exists()
    started = "from gaborcl._workflow import forks; assert forks.start_server()"
    subprocess.run([sys.executable, "-c", started], check=True)


def test_jobs_run_where_no_socket_can_be_made(tmp_path, monkeypatch):
    def refuse():
        raise PermissionError

    monkeypatch.setattr(forks.forkserver, "ensure_running", refuse)
    # An earlier test's run may have put the forks in place.
    monkeypatch.setattr("snakemake.script.PythonScript.execute_script", PLAIN_SCRIPTS)
    assert run_here(config(tmp_path), "_work/a/spectrum.npz") == ["a/spectrum"]


def test_a_conda_environment_needs_no_conda_command(tmp_path, monkeypatch):
    """Those of micromamba and pixi have none."""
    (tmp_path / "conda-meta").mkdir()
    (tmp_path / "conda").write_text("#!/bin/sh\nexit 127\n")
    (tmp_path / "conda").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert run_here(config(tmp_path), "_work/a/spectrum.npz") == ["a/spectrum"]
