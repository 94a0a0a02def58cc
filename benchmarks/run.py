"""Speed and memory, as ratios to a healpy script timed in the same run.

    .venv/bin/python benchmarks/run.py [--large]

NaMaster and pspy are timed too if they can be imported. Run it on an idle machine.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import psutil
import yaml
from baseline import Baseline, rivals

from gaborcl import theory_spectrum
from gaborcl._config.load import parse_config, read_yaml
from gaborcl._core.build import analytic_model
from gaborcl._core.estimate import Estimator
from gaborcl._core.polar import polar_basis
from gaborcl._core.simulate import Simulator
from gaborcl._core.survey import Survey
from gaborcl._experiment.observe import read_survey
from gaborcl._experiment.settings import Settings
from gaborcl._workflow.job import log_file
from gaborcl._workflow.location import ROOT
from gaborcl._workflow.study import plan_study

REFERENCE = read_yaml(ROOT / "config.yaml")["experiments"]["reference"] | {"estimators": "gls"}
CORES, STUDY, BASELINE_SAMPLE = 2, 5000, 20


def seconds(function: Callable[[], object], repeats: int = 3) -> float:
    """The median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def settings_of(experiment: dict[str, Any]) -> Settings:
    return Settings(parse_config({"experiments": {"a": experiment}}).experiments["a"])


def baseline_seconds(survey: Survey) -> float:
    return Baseline(survey).seconds_each(BASELINE_SAMPLE)


def one_thread(survey: Survey) -> None:
    """Realisations, fits and the model."""
    base, bins = baseline_seconds(survey), settings_of(REFERENCE).bins
    fast, general, model = (
        Simulator(survey, 1, polar_basis(survey)),
        Simulator(survey, 1),
        analytic_model(survey, bins),
    )
    data = fast.pseudo_cl(range(256))
    each = {
        "healpy baseline": base,
        "gaborcl, fast path": seconds(lambda: fast.pseudo_cl(range(256))) / 256,
        "gaborcl, general path": seconds(lambda: general.pseudo_cl(range(16))) / 16,
    }
    models = {"gaborcl, exact": seconds(lambda: analytic_model(survey, bins))}
    for name in rivals():
        method = getattr(Baseline(survey), name)
        each[name], models[f"{name}, approximate"] = (
            seconds(partial(method, model=m)) for m in (False, True)
        )
    for name, value in each.items():
        print(
            f"realisation, {name}: {1e3 * value:.1f} ms, {base / value:.1f} times the baseline's "
            "speed"
        )
    for name, value in models.items():
        print(
            f"kernel and covariance, {name}: {value:.2f} s, or {value / base:.1f} baseline "
            "realisations"
        )
    for estimator, count in (("gls", 256), ("likelihood", 32)):
        value = seconds(partial(Estimator(model, estimator).estimates, data[:count])) / count
        print(
            f"fit, {estimator}: {1e3 * value:.1f} ms, or {value / base:.4f} baseline realisations",
            flush=True,
        )


def study(experiment: dict[str, Any], *, by_step: bool = False) -> tuple[float, int]:
    """Wall time from an empty folder to the report, and the largest job's peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        config = {"outdir": f"{folder}/out", "experiments": {"a": experiment}}
        Path(folder, "c.yaml").write_text(yaml.safe_dump(config))
        jobs = plan_study(parse_config(config)).jobs.values()
        command = [
            sys.executable,
            "-m",
            "gaborcl._launch",
            "--cores",
            str(CORES),
            "--configfile",
            "c.yaml",
        ]
        wall = seconds(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 1
        )
        peaks = {}
        for job in jobs:
            log = log_file(Path(folder, "out"), job.rule, job.key).read_text()
            ((took, peak),) = re.findall(r"done in (\S+) s, with a peak of (\d+) MB", log)
            peaks[job.rule] = max(peaks.get(job.rule, (0,)), (int(peak), job.cost.mem_mb, took))
    for rule, (peak, asked, took) in peaks.items() if by_step else ():
        print(f"  {rule}: {took} s, {peak} MB of {asked} asked for")
    return wall, max(peak for peak, *_ in peaks.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="also run nside 1024 and 2048")
    large = parser.parse_args().large
    if hasattr(os, "sched_setaffinity"):
        psutil.Process().cpu_affinity(psutil.Process().cpu_affinity()[:CORES])
    survey = read_survey(settings_of(REFERENCE), theory_spectrum("scdm", 1024))
    # Libraries read these as they load, so the timing is done in new processes.
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    )
    with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
        pool.submit(one_thread, survey).result()
        # A process to each core is the baseline's quickest use of them.
        rate = sum(1 / each for each in pool.map(baseline_seconds, [survey] * CORES))
    for count in (STUDY // 10, STUDY):
        wall, peak = study(REFERENCE | {"realisations": count}, by_step=count == STUDY)
        print(
            f"study of {count} on {CORES} cores: {wall:.1f} s against the baseline's "
            f"{count / rate:.0f} s, {count / rate / wall:.0f} times its speed; largest job {peak} "
            "MB",
            flush=True,
        )
    for nside in (1024, 2048) if large else ():
        scale = nside // 512
        sizes = {
            "nside": nside,
            "lmax": 2 * nside,
            "bins": {"count": 20 * scale},
            "inputs": {"count": 100 * scale},
        }
        instrument = {
            "beam": {"fwhm_arcmin": 16 / scale},
            "noise": {"model": "radial", "uk_arcmin": 20 / scale**2},
        }
        wall, peak = study(REFERENCE | sizes | instrument | {"realisations": 100}, by_step=True)
        print(f"nside {nside}, 100 realisations: {wall:.0f} s; largest job {peak} MB", flush=True)


if __name__ == "__main__":
    main()
