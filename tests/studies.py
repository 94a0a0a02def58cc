"""Small configs for the tests of the workflow, and two ways to run them."""

import subprocess
import sys
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import yaml
from surveys import toy_cl

from gaborcl._config.load import parse_config
from gaborcl._workflow.execute import action_of
from gaborcl._workflow.job import Job, paths_in
from gaborcl._workflow.study import plan_study

NSIDE, LMAX = 32, 64
WINDOW = {"shape": "gaussian", "fwhm_deg": 35}


def write_spectrum(folder, scale=1.0):
    path = Path(folder, "cl.txt")
    np.savetxt(
        path,
        np.transpose([np.arange(3 * NSIDE), np.pad(scale * toy_cl(LMAX), (0, NSIDE - 1), "edge")]),
    )
    return {"file": str(path), "kind": "cl", "unit": "uK2"}


def write_map(folder, name, values, unit=None, **options):
    path = Path(folder, name)
    hp.write_map(
        path, values, column_units=unit, overwrite=True, **{"dtype": np.float64, **options}
    )
    return str(path)


def sky(seed=0, noise_uk=10.0):
    """A map from healpy, with the spectrum and beam of `experiment`."""
    rng, size = np.random.default_rng(seed), hp.Alm.getsize(LMAX)
    alm = (rng.normal(size=size) + 1j * rng.normal(size=size)) / np.sqrt(2)
    alm[: LMAX + 1] = np.sqrt(2) * alm[: LMAX + 1].real
    smooth = hp.almxfl(alm, np.sqrt(toy_cl(LMAX)) * hp.gauss_beam(np.radians(1.5), LMAX))
    return hp.alm2map(smooth, NSIDE) + noise_uk * rng.normal(size=12 * NSIDE**2)


def experiment(folder, **changes):
    """A study that takes a fraction of a second. A change to None removes the key."""
    if not Path(folder, "cl.txt").exists():
        write_spectrum(folder)
    settings = {
        "nside": NSIDE,
        "lmax": LMAX,
        "spectrum": {"file": str(Path(folder, "cl.txt")), "kind": "cl", "unit": "uK2"},
        "beam": {"fwhm_arcmin": 90},
        "pixel_window": False,
        "noise": {"model": "uniform", "uk_arcmin": 1100},
        "patches": [{"lon": 0, "lat": 90, "window": WINDOW}],
        "bins": {"edges": [2, 22, 42, 65]},
    }
    return {key: value for key, value in {**settings, **changes}.items() if value is not None}


def config(folder, **changes):
    return {"outdir": str(Path(folder, "out")), "experiments": {"a": experiment(folder, **changes)}}


def plan(data):
    return plan_study(parse_config(data))


def run_here(data, skip=("figures", "html_report")):
    """Run the plan's missing jobs in this process, without Snakemake. Returns those it ran."""
    study, ran = plan(data), []
    by_output = {job.output: job for job in study.jobs.values()}

    def make(job):
        for path in paths_in(job.inputs):
            make(by_output[path])
        if not job.path.exists():
            # Through JSON, as a real job receives it.
            action_of(job)(Job.from_json(job.to_json()))
            ran.append(job)

    for target in study.targets:
        job = by_output[target]
        if job.rule not in skip and not job.key.startswith("_report"):
            make(job)
    return ran


def table(data, name, experiment="a"):
    return pd.read_csv(Path(data["outdir"], experiment, name))


def command(folder, data, *options):
    """The command that runs a config, which is saved in `folder`."""
    Path(folder, "my config.yaml").write_text(
        yaml.safe_dump(data, allow_unicode=True), encoding="utf-8"
    )
    return [str(Path(sys.executable).with_name("gaborcl")), "run", "my config.yaml", *options]


def run(folder, data, *options, status=0):
    """Run a config as a user does, and return all that was printed."""
    done = subprocess.run(
        command(folder, data, *options),
        cwd=folder,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert done.returncode == status, done.stdout
    return done.stdout
