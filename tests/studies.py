"""Small configs for the tests of the workflow, and two ways to run them."""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import yaml
from surveys import toy_cl

from gaborcl._errors import InputError
from gaborcl._launch import launch
from gaborcl._workflow import forks

NSIDE, LMAX = 32, 64
WINDOW = {"shape": "gaussian", "fwhm_deg": 35}
_LAST = ("provenance.json", "warnings.txt")

# Each fork imports the main module again.
forks.PRELOAD.append("pytest")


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


def sky(seed=0, noise_uk=10.0, cl=None):
    """A map from healpy, with the spectrum and beam of `experiment`."""
    cl = toy_cl(LMAX) if cl is None else cl
    lmax = len(cl) - 1
    rng, size = np.random.default_rng(seed), hp.Alm.getsize(lmax)
    alm = (rng.normal(size=size) + 1j * rng.normal(size=size)) / np.sqrt(2)
    alm[: lmax + 1] = np.sqrt(2) * alm[: lmax + 1].real
    smooth = hp.almxfl(alm, np.sqrt(cl) * hp.gauss_beam(np.radians(1.5), lmax))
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


def run_and_read(data, *options):
    """All that Snakemake printed in a run in this process. Targets are relative to outdir."""
    out, said = Path(data["outdir"]), io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stderr(said),
        contextlib.redirect_stdout(said),
    ):
        Path(folder, "c.yaml").write_text(yaml.safe_dump(data, sort_keys=False), encoding="utf-8")
        # With no .snakemake kept, every test also shows that none is needed.
        words = [f"--configfile={folder}/c.yaml", f"--directory={folder}", "--cores=1"]
        words += [option for option in options if option.startswith("-")]
        targets = [str(out / option) for option in options if not option.startswith("-")]
        try:
            status = launch([*words, "--", *targets] if targets else words)
        except SystemExit as stopped:
            status = stopped.code
    text = said.getvalue()
    if status and (causes := re.findall(r"(?m)^gaborcl: (.*)", text)):
        raise InputError("\n".join(causes))
    assert status == 0, text
    return text


def _jobs(text):
    """The jobs that Snakemake announced, named as their logs are: a/realisations/0-20."""
    return sorted(set(re.findall(r"(?m)^    log: .*/_logs/(.*)\.log$", text)))


def plan(data, *targets):
    """The jobs that a dry run lists. Bad input raises InputError."""
    return _jobs(run_and_read(data, "--dry-run", *targets))


def run_here(data, *targets):
    """Run Snakemake in this process, and return the jobs that it ran.

    `targets` are relative to outdir, and are by default all tables and arrays. Paths in `data`
    must be absolute. Bad input raises InputError.
    """
    tables = [f"{name}/{file}" for name in data["experiments"] for file in _LAST]
    return _jobs(run_and_read(data, *(targets or tables)))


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
