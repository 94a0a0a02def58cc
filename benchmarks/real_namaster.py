"""NaMaster's way through one of the real jobs. It needs only NumPy, healpy and pymaster.

    python benchmarks/real_namaster.py EXPERIMENT.json [SKIES.npz]

It prints the seconds of each step and its peak memory, as JSON. Transforms are not iterated, and
stop a quarter beyond the last bin, which favours NaMaster. Given filtered skies, it prints their
σ(r) instead.
"""

import json
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
import pymaster as nmt

_REALISATIONS = 5
_TAPER_PIXELS = 8
_TAPERS_DEG = (4, 10, 25)
seconds: dict[str, float] = {}


@contextmanager
def timed(step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[step] = time.perf_counter() - start


def weight_map(experiment: dict[str, Any], taper_deg: float | None = None) -> Any:
    """The apodised mask, times the hits if there are any."""
    hits = hp.read_map(experiment["noise"]["file"]) if "file" in experiment["noise"] else 1.0
    mask = hp.read_map(experiment["mask"]["file"]) if "mask" in experiment else hits > 0
    taper_deg = taper_deg or _TAPER_PIXELS * np.degrees(hp.nside2resol(hp.npix2nside(len(mask))))
    return hits * nmt.mask_apodization(mask.astype(float), taper_deg, apotype="C2")


def field(weight: Any, maps: Any, lmax: int) -> Any:
    options = {"n_iter": 0, "n_iter_mask": 0, "lmax": lmax, "lmax_mask": lmax}
    return nmt.NmtField(weight, maps, purify_b=len(maps) == 2, **options)


def analyse_map(experiment: dict[str, Any]) -> None:
    with timed("apodisation"):
        weight = weight_map(experiment)
    bins = experiment["bins"]
    lmax = min(5 * bins["lmax"] // 4, 3 * hp.npix2nside(len(weight)) - 1)
    width = (bins["lmax"] + 1 - bins["lmin"]) // bins["count"]
    with timed("spectra"):
        columns = (1, 2) if experiment.get("stokes") == "QU" else (0,)
        sky = field(weight, np.atleast_2d(hp.read_map(experiment["map"]["file"], columns)), lmax)
        coupled = nmt.compute_coupled_cell(sky, sky)
    with timed("workspace"):
        workspace = nmt.NmtWorkspace.from_fields(sky, sky, nmt.NmtBin.from_lmax_linear(lmax, width))
        workspace.decouple_cell(coupled)
    with timed("approximate covariance"):
        couplings = nmt.NmtCovarianceWorkspace.from_fields(sky, sky)
        cl = coupled / np.mean(weight**2)
        nmt.gaussian_covariance(couplings, *[sky.spin] * 4, *[cl] * 4, workspace)


def realisation(experiment: dict[str, Any]) -> None:
    """A sky with noise in each channel, and the purified pseudo-spectra of all their pairs.

    The spectra do not change the time. Noise with a spectrum, which needs one more transform, and
    the foregrounds' own draws are left out, which favours NaMaster.
    """
    weight, lmax = weight_map(experiment), experiment["lmax"]
    rng, cl, seen = np.random.default_rng(1), np.ones(lmax + 1), weight > 0
    times = []
    for _ in range(_REALISATIONS):
        with timed("realisation"):
            alm = [hp.synalm(cl), hp.synalm(cl)]
            fields = []
            for _ in experiment.get("channels", ["the only one"]):
                maps = np.array(hp.alm2map_spin(alm, experiment["nside"], 2, lmax))
                maps[:, seen] += rng.standard_normal((2, seen.sum()))
                fields.append(field(weight, maps, lmax))
            for first, second in combinations_with_replacement(fields, 2):
                nmt.compute_coupled_cell(first, second)
        times.append(seconds["realisation"])
    seconds["realisation"] = float(np.median(times))


def error_of_r(experiment: dict[str, Any], skies: dict[str, Any], taper_deg: float) -> float:
    """From pure BB, with the lensing's amplitude free. The covariance and the responses through
    the filter come from the `skies`, which favours NaMaster.
    """
    weight, bins = weight_map(experiment, taper_deg), experiment["bins"]
    edges = np.linspace(bins["lmin"], bins["lmax"] + 1, bins["count"] + 1).round().astype(int)
    binning, whole = nmt.NmtBin.from_edges(edges[:-1], edges[1:]), np.zeros((2, len(weight)))

    def powers(values: Any) -> Any:
        whole[:, skies["pixels"]] = values
        sky = field(weight, whole, experiment["lmax"])
        return binning.bin_cell(nmt.compute_coupled_cell(sky, sky)[3, : edges[-1]])

    found = {name: np.array([powers(x) for x in skies[name]]) for name in ("maps", "r", "lensing")}
    count = len(found["maps"])
    # Hartlap's factor, without which an inverse from few skies gives errors that are too small.
    precision = np.linalg.inv(np.cov(found["maps"].T)) * (count - len(edges) - 1) / (count - 1)
    slopes = np.array([found["r"].mean(axis=0), found["lensing"].mean(axis=0)])
    return float(np.linalg.inv(slopes @ precision @ slopes.T)[0, 0] ** 0.5)


def peak_mb() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux that would count the peak of the process that started this one.
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return 1024e-6 * int(status.partition("VmHWM:")[2].split()[0])


if __name__ == "__main__":
    config = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    if len(sys.argv) > 2:
        filtered = dict(np.load(sys.argv[2]))
        print(json.dumps({taper: error_of_r(config, filtered, taper) for taper in _TAPERS_DEG}))
        sys.exit()
    if "map" in config:
        analyse_map(config)
    else:
        realisation(config)
    print(json.dumps({"seconds": seconds, "peak_mb": peak_mb()}))
