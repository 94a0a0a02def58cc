"""Snakemake's HTML report, made as the last job of a run."""

import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from gaborcl._io.store import atomic
from gaborcl._workflow.job import Job, paths_in
from gaborcl._workflow.location import SNAKEFILE


def write(job: Job) -> None:
    """Snakemake reports from a command of its own, so this starts one on the finished results."""
    with tempfile.TemporaryDirectory() as folder, atomic(job.path) as partial:
        config, report = Path(folder, "config.yaml"), Path(folder, "report.html")
        config.write_text(yaml.safe_dump(job.options["config"], sort_keys=False), encoding="utf-8")
        command = [sys.executable, "-m", "snakemake", "--snakefile", str(SNAKEFILE), "--nolock"]
        command += ["--configfile", str(config), "--report", str(report), "--"]
        done = subprocess.run(
            [*command, *paths_in(job.inputs["results"])],
            capture_output=True,
            text=True,
            check=False,
        )
        if done.returncode:
            raise RuntimeError(done.stderr[-2000:])
        partial.write_bytes(report.read_bytes())
