"""Speed and memory, as ratios to a healpy script timed in the same run.

    .venv/bin/python benchmarks/run.py [--namaster PYTHON] [PART ...]

The parts are realisations, studies, polarised and growth, which run by default; paper and large;
and the real jobs study, filtered, optimal, matrix, ground, optimal_ground, satellite, frequencies,
optimal_frequencies, splits and sixteen, whose public files come from resources/ or from the folder
GABORCL_TEST_DATA.
NaMaster is timed too if it can be imported, or for the real jobs if
--namaster names a Python that has it. Run it on an idle machine.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import real_inputs
from baseline import Baseline, has_namaster
from whole_run import whole_run

from gaborcl._analysis.basis import make_basis
from gaborcl._config.load import parse_config, read_yaml
from gaborcl._estimators.model import Choices, Model
from gaborcl._experiment.observe import read_cl, read_survey
from gaborcl._experiment.settings import Settings
from gaborcl._io.results import read_results
from gaborcl._location import ROOT
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.cosmology import derivatives
from gaborcl._survey.survey import Survey
from gaborcl._workflow.job import keep_freed_memory

Experiment = dict[str, Any]

REFERENCE = read_yaml(ROOT / "config.yaml")["experiments"]["reference"] | {"estimators": "gls"}
TILTED = REFERENCE | {"patches": [REFERENCE["patches"][0] | {"lat": -35}]}
POLARISED = REFERENCE | {"stokes": "QU", "spectrum": {"model": "planck2018"}}
HOLES = read_yaml(ROOT / "workflow/studies/bmodes.yaml")["experiments"]["holes"]
CORES, STUDY, BASELINE_SAMPLE = 2, 5000, 12
RIVALS_SKIES = 512
# For two cores of a machine on which one realisation of the baseline takes so long.
TARGET_SECONDS = {"ground": 40, "second map": 8, "satellite": 200, "study": 20, "sixteen": 300}
TARGET_BASELINE_SECONDS = 0.76
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def seconds(function: Callable[[], object], repeats: int = 3) -> float:
    """The median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def survey_of(experiment: Experiment) -> tuple[Survey, Settings]:
    settings = Settings(parse_config({"experiments": {"a": experiment}}).experiments["a"])
    return read_survey(settings, read_cl(settings)), settings


def in_processes(function: Callable[[Any], Any], arguments: list[Any]) -> list[Any]:
    """Each call in a new process of one thread: libraries read their limits as they load."""
    before = dict(os.environ)
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(len(arguments), get_context("spawn")) as pool:
        found = list(pool.map(function, arguments))
    os.environ.clear()
    os.environ.update(before)
    return found


def baseline_seconds(survey: Survey) -> float:
    return Baseline(survey).seconds_each(BASELINE_SAMPLE)


@cache
def baseline_rate() -> float:
    """Realisations of the reference in a second, with a process to each core: its quickest way."""
    survey = survey_of(REFERENCE)[0]
    rate = sum(1 / each for each in in_processes(baseline_seconds, [survey] * CORES))
    print(f"baseline on {CORES} cores: {rate:.2f} realisations a second")
    return float(rate)


def _beside_baseline(wall: float, name: str = "") -> str:
    """A job's time in realisations of the baseline, and beside any target."""
    count = wall * baseline_rate()
    text = f"  as long as {count:.0f} baseline realisations"
    if name not in TARGET_SECONDS:
        return text
    scaled = count * TARGET_BASELINE_SECONDS / CORES
    return f"{text}, or {scaled:.0f} s on the targets' machine, against {TARGET_SECONDS[name]} s"


def _one_thread(named: tuple[str, Experiment]) -> None:
    name, (survey, settings) = named[0], survey_of(named[1])
    simulator, base = Simulator(survey, 1, make_basis(survey)), baseline_seconds(survey)
    # As in every job of the workflow. The script is timed without it, as a user would run it.
    keep_freed_memory()
    each = {"healpy": base, "gaborcl": seconds(partial(simulator.pseudo_cl, range(256)), 5) / 256}
    models = {"gaborcl": seconds(lambda: Model(survey, Choices(settings.bins)).pair_weights, 1)}
    if has_namaster() and survey.polar:
        rival = Baseline(survey).namaster
        each["NaMaster"] = seconds(partial(rival, model=False))
        models["NaMaster"] = seconds(partial(rival, model=True), 1)
    for who, value in each.items():
        speed = f"{base / value:.1f} times healpy's speed"
        print(f"{name}, a realisation by {who}: {1e3 * value:.2f} ms, {speed}")
    for who, value in models.items():
        worth = f"{value / base:.1f} healpy realisations"
        print(f"{name}, the model by {who}: {value:.2f} s, or {worth}", flush=True)


def realisations() -> None:
    for named in (("pole", REFERENCE), ("latitude −35°", TILTED), ("QU on the pole", POLARISED)):
        in_processes(_one_thread, [named])


def timed_run(name: str, config: dict[str, Any]) -> float:
    """Print and return the wall time from an empty folder to the report."""
    with tempfile.TemporaryDirectory() as folder:
        run = whole_run(config, Path(folder), CORES)
    print(run.report(name), flush=True)
    return run.wall


def one(experiment: Experiment, count: int) -> dict[str, Any]:
    return {"experiments": {"a": experiment | {"realisations": count}}}


def studies() -> None:
    for name, experiment, count in (
        ("pole", REFERENCE, STUDY // 10),
        ("pole", REFERENCE, STUDY),
        ("latitude −35°", TILTED, STUDY),
    ):
        base = count / baseline_rate()
        wall = timed_run(f"{name}, {count} realisations", one(experiment, count))
        print(f"  {base / wall:.1f} times the baseline's speed")


def _namaster_seconds(survey: Survey) -> tuple[float, float]:
    rival = Baseline(survey).namaster
    return seconds(partial(rival, model=True), 1), seconds(partial(rival, model=False), 15)


def polarised() -> None:
    timed_run("QU on the pole at nside 512, 1000 realisations", one(POLARISED, 1000))
    holes = {key: value for key, value in HOLES.items() if key not in ("parameters", "error_bound")}
    walls = {
        name: timed_run(
            f"30 holes, {name}, 1000 realisations", one(holes | {"estimators": name}, 1000)
        )
        for name in ("gls", "qml")
    }
    if has_namaster():
        (set_up, each), _ = in_processes(_namaster_seconds, [survey_of(holes)[0]] * CORES)
        # Errors good to 1% take 5000 simulations, which can also serve as the study's own.
        wall = set_up + STUDY * each / CORES
        ratios = ", ".join(f"{wall / x:.1f} times as long as {name}" for name, x in walls.items())
        print(
            f"30 holes, NaMaster with errors to 1% from {STUDY} simulations: {wall:.0f} s, {ratios}"
        )


def growth() -> None:
    coarse = REFERENCE | {"nside": 128, "lmax": 256, "bins": {"count": 8}, "inputs": {}}
    coarse |= {"beam": {"fwhm_arcmin": 40}, "noise": {"model": "uniform", "unit_snr_at": 180}}
    for count in (15, 150):
        grid = {"grid": count, "window": REFERENCE["patches"][0]["window"]}
        timed_run(
            f"{count} patches at nside 128, 500 realisations", one(coarse | {"patches": grid}, 500)
        )


def paper() -> None:
    wall = timed_run("the paper", read_yaml(ROOT / "workflow/studies/paper.yaml"))
    print(_beside_baseline(wall))


def large() -> None:
    sizes = {"nside": 2048, "lmax": 4096, "bins": {"count": 80}, "inputs": {"count": 400}}
    instrument = {"beam": {"fwhm_arcmin": 4}, "noise": {"model": "radial", "uk_arcmin": 1.25}}
    wall = timed_run("nside 2048, 100 realisations", one(REFERENCE | sizes | instrument, 100))
    print(_beside_baseline(wall))


def _our_realisation_seconds(experiment: Experiment) -> float:
    survey = survey_of(experiment)[0]
    simulator = Simulator(survey, 1, make_basis(survey))
    keep_freed_memory()
    return seconds(partial(simulator.pseudo_cl, range(simulator.chunk))) / simulator.chunk


def _namaster(experiment: Experiment, folder: Path, python: str, threads: int, *files: Path) -> Any:
    """What real_namaster.py says."""
    (folder / "experiment.json").write_text(json.dumps(experiment), encoding="utf-8")
    command = [python, Path(__file__).with_name("real_namaster.py"), folder / "experiment.json"]
    environment = os.environ | dict.fromkeys(ONE_THREAD, str(threads))
    said = subprocess.run([*command, *files], env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(said.stdout.splitlines()[-1])


def _namasters_error_of_r(experiment: Experiment, folder: Path, python: str) -> None:
    """On the study's own realisations, and more that follow them."""
    survey, settings = survey_of(experiment)
    simulator, names = Simulator(survey, 1, make_basis(survey)), ("r", "lensing")
    slopes = derivatives(names, survey.cl, settings.cosmology, "QU", r=0, lensing=1).slopes
    skies = {"maps": np.concatenate([x[0] for x, _ in simulator.maps(range(RIVALS_SKIES))], -1)}
    for name, cl in zip(names, slopes, strict=True):
        skies[name] = simulator.common_skies(cl * [[0], [1], [0]], range(64), 0)[0]
    by_sky = {name: np.moveaxis(maps, -1, 0) for name, maps in skies.items()}
    np.savez(folder / "skies.npz", pixels=survey.pixels, **by_sky)
    for taper, error in _namaster(experiment, folder, python, CORES, folder / "skies.npz").items():
        print(f"  NaMaster's σ(r) with a taper of {taper}°: {error:.3g}")


def _beside_namaster(experiment: Experiment, folder: Path, wall: float, python: str) -> None:
    """A map's analysis gets both cores, as ours does. A realisation gets one thread."""
    is_map = "map" in experiment
    rival = _namaster(experiment, folder, python, CORES if is_map else 1)
    total = sum(rival["seconds"].values())
    if is_map:
        steps = ", ".join(f"{step} {spent:.1f}" for step, spent in rival["seconds"].items())
        print(f"  NaMaster: {total:.1f} s ({steps}) and {rival['peak_mb']:.0f} MB")
        print(f"  gaborcl takes {wall / total:.1f} times as long")
    else:
        (ours,) = in_processes(_our_realisation_seconds, [experiment])
        print(f"  a realisation: {1e3 * ours:.1f} ms, and NaMaster's {1e3 * total:.1f} ms")
        print(f"  gaborcl is {total / ours:.1f} times as fast")


def real(name: str, shrink: int, namaster: str | None) -> None:
    """One of the jobs of real_inputs.py. Writing its maps is not timed."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        experiment = getattr(real_inputs, name)(folder, shrink)
        run = whole_run({"experiments": {name: experiment}}, folder, CORES)
        print(run.report(name), flush=True)
        print(_beside_baseline(run.wall, name))
        if name == "ground":
            second = real_inputs.second_map(folder, experiment)
            wall = whole_run({"experiments": {name: experiment, "b": second}}, folder, CORES).wall
            print(f"a second map: {wall:.1f} s\n{_beside_baseline(wall, 'second map')}")
        if "parameters" in experiment:
            print(read_results(folder / "out" / name / "parameters.csv").to_string())
        if "map" in experiment:
            table = read_results(folder / "out" / name / "bandpowers.csv")
            squares = ((table.value - table.expected) / table.error) ** 2
            for spectrum, own in squares.groupby(table.spectrum, sort=False):
                print(f"  the rms of the {len(own)} pulls of {spectrum}: {own.mean() ** 0.5:.2f}")
        if namaster and name == "optimal":
            _namasters_error_of_r(experiment, folder, namaster)
        elif namaster and not {"filter", "estimators"} & set(experiment):
            _beside_namaster(experiment, folder, run.wall, namaster)


def _ground_frequencies() -> Experiment:
    experiment, *_ = read_yaml(ROOT / "workflow/studies/ground_frequencies.yaml")[
        "experiments"
    ].values()
    hits = {"file": str(real_inputs.public_file(real_inputs.HITS))}
    return experiment | {"noise": experiment["noise"] | hits}


def frequencies(namaster: str | None) -> None:
    """Six channels on a ground survey's footprint: the forecast, and then a study."""
    experiment = _ground_frequencies()
    timed_run("six channels, the forecast", one(experiment, 0))
    with tempfile.TemporaryDirectory() as temporary:
        run = whole_run(one(experiment, 1000), Path(temporary), CORES)
        print(run.report("six channels, 1000 realisations"), flush=True)
        print(_beside_baseline(run.wall))
        print(read_results(Path(temporary, "out/a/parameters.csv")).to_string())
        if namaster:
            numbers = {key: int(experiment[key]) for key in ("nside", "lmax")}
            _beside_namaster(experiment | numbers, Path(temporary), run.wall, namaster)


def splits() -> None:
    """Maps of those channels in four splits each, with noise that is not the configured one."""
    skies = runpy.run_path(str(ROOT / "workflow/studies/split_skies.py"))
    experiment = _ground_frequencies()
    bands = {
        name: skies["Band"](
            float(channel["frequency_ghz"]),
            float(channel["beam"]["fwhm_arcmin"]),
            float(channel["noise"]["uk_arcmin"]),
            float(channel["noise"]["spectrum"]["knee"]),
        )
        for name, channel in experiment["channels"].items()
    }
    hits = real_inputs.hits_at(128)
    observation = skies["Observation"](128, bands, hits=hits / hits.max())
    with tempfile.TemporaryDirectory() as temporary:
        folder, maps = Path(temporary), observation.maps(np.random.default_rng(1))
        kept = {key: experiment[key] for key in ("foregrounds", "patches", "bins", "parameters")}
        of_maps = observation.experiment(folder, maps, **kept)
        run = whole_run({"experiments": {"a": of_maps}}, folder, CORES)
        print(run.report("six channels in four splits"), flush=True)
        print(_beside_baseline(run.wall))
        print(read_results(folder / "out/a/parameters.csv").to_string())
        print((folder / "out/a/warnings.txt").read_text(encoding="utf-8"))


def optimal_frequencies() -> None:
    """The forecast by qml for those channels through the scans of `filtered`."""
    changes = {"filter": {"scans": real_inputs.SCANS}, "estimators": ["qml"]}
    with tempfile.TemporaryDirectory() as temporary:
        run = whole_run(one(_ground_frequencies() | changes, 0), Path(temporary), CORES)
        print(run.report("six channels through scans, the forecast by qml"), flush=True)
        print(_beside_baseline(run.wall))
        print(read_results(Path(temporary, "out/a/parameters.csv")).to_string())


def sixteen() -> None:
    """The forecast for those six channels and ten more at frequencies between them."""
    experiment = _ground_frequencies()
    six = list(experiment["channels"].values())
    more = {f"more{n}": six[n % 6] | {"frequency_ghz": 50 + 25 * n} for n in range(10)}
    wall = timed_run(
        "sixteen channels", one(experiment | {"channels": experiment["channels"] | more}, 0)
    )
    print(_beside_baseline(wall, "sixteen"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument(
        "--namaster",
        metavar="PYTHON",
        default=sys.executable if has_namaster() else None,
        help="a Python that has pymaster and healpy",
    )
    parser.add_argument(
        "--shrink",
        type=int,
        choices=(1, 2, 4, 8, 16),
        default=1,
        help="divide the real jobs' nside by this, to try the script",
    )
    options = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {
        part.__name__: part
        for part in (realisations, studies, polarised, growth, paper, large, sixteen)
    }
    for job in ("study", "filtered", "optimal", "matrix", "ground", "optimal_ground", "satellite"):
        parts[job] = partial(real, job, options.shrink, options.namaster)
    parts["frequencies"] = partial(frequencies, options.namaster)
    parts |= {"optimal_frequencies": optimal_frequencies, "splits": splits}
    chosen = options.parts or list(parts)[:4]
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part {unknown.pop()}; choose from {', '.join(parts)}")
    if hasattr(os, "sched_setaffinity"):
        psutil.Process().cpu_affinity(psutil.Process().cpu_affinity()[:CORES])
    for name in chosen:
        parts[name]()
