"""CAR pixels: beside HEALPix, from a file of ACT's size, beside NaMaster, and on ACT's footprint.

    .venv/bin/python benchmarks/car.py [--namaster PYTHON] [study] [disc] [rival] [act]

`act` needs ACT's mask and beam in the folder GABORCL_TEST_DATA. Run it on an idle machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import real_inputs
from astropy.io import fits
from pixell import curvedsky, enmap
from real_inputs import Experiment
from whole_run import Run, whole_run

from gaborcl._io.results import read_results
from gaborcl._resolution.instrument import gaussian_beam
from gaborcl._survey.cosmology import MODELS, camb_spectra

CORES = 2
ACT_MASK = "binary_dr6_pa5_f090_downgraded.fits.gz"
ACT_BEAM = "coadd_pa5_f090_night_beam_tform_jitter_cmb.txt"
_COMMON = {"spectrum": {"model": "planck2018"}, "stokes": "IQU", "pixel_window": False}


def _run(name: str, experiment: Experiment, folder: Path) -> Run:
    """Its results are in `folder`/name/out/a."""
    (folder / name).mkdir()
    run = whole_run({"experiments": {"a": experiment}}, folder / name, CORES)
    print(run.report(name), flush=True)
    print((folder / name / "out/a/warnings.txt").read_text(encoding="utf-8"))
    return run


def _observed(geometry: Any, lmax: int, fwhm_arcmin: float, uk_arcmin: float) -> Any:
    """I, Q and U from pixell, with white noise and no pixel window."""
    beam = gaussian_beam(fwhm_arcmin, lmax)[0]
    tt, te, ee, bb, none, _ = camb_spectra(MODELS["planck2018"], lmax, "IQU") * beam**2
    cl, (shape, wcs) = np.array([[tt, te, none], [te, ee, none], [none, none, bb]]), geometry
    sky = curvedsky.rand_map((3, *shape), wcs, cl, lmax=lmax, seed=1)
    rms = np.radians(uk_arcmin / 60) * np.sqrt(
        np.array([1, 2, 2])[:, None, None] / sky.pixsizemap()
    )
    return (sky + rms * np.random.default_rng(1).standard_normal(sky.shape)).astype(np.float32)


def _pulls(folder: Path, name: str) -> dict[str, Any]:
    table = read_results(folder / name / "out/a/bandpowers.csv")
    table["pull"] = (table.value - table.expected) / table.error
    by_spectrum = {str(name): own for name, own in table.groupby("spectrum", sort=False)}
    rms = [f"{name} {(own.pull**2).mean() ** 0.5:.2f}" for name, own in by_spectrum.items()]
    print(f"  the rms of the pulls: {', '.join(rms)}")
    return by_spectrum


def study(folder: Path) -> None:
    """`study` of real_inputs.py, and the same on CAR pixels with that band limit."""
    healpix = real_inputs.study(folder)
    hits = {"model": "map", "kind": "hits", "file": healpix["noise"]["file"], "uk_arcmin": 1.5}
    healpix["noise"] = hits
    car = {key: value for key, value in healpix.items() if key != "nside"}
    car["car"] = {"resolution_arcmin": 3600 / healpix["nside"]}
    first, second = _run("healpix", healpix, folder), _run("car", car, folder)
    print(f"CAR takes {second.wall / first.wall:.2f} times as long")


def disc(folder: Path) -> None:
    """A disc of radius 5° from a file of 3 × 10320 × 43200 pixels, which is empty elsewhere."""
    shape, wcs = enmap.band_geometry(np.radians([-63, 23]), res=np.radians(0.5 / 60))
    box = enmap.subinds(shape, wcs, np.radians([[-36, 7], [-24, -7]]))
    where = np.s_[box[0, 0] : box[1, 0], box[0, 1] : box[1, 1]]
    sky = _observed(enmap.slice_geometry(shape, wcs, where), 6000, 2, 15)
    header = fits.PrimaryHDU(np.zeros((3, 1, 1), np.float32), wcs.to_header()).header
    header.update(NAXIS1=shape[1], NAXIS2=shape[0], BUNIT="uK", POLCCONV="COSMO")
    header.tofile(path := folder / "map.fits")
    start = path.stat().st_size
    os.truncate(path, start + 2880 * -(-12 * shape[0] * shape[1] // 2880))
    np.memmap(path, ">f4", "r+", start, (3, *shape))[:, *where] = sky
    print(f"the file has {shape[0]} × {shape[1]} pixels and {path.stat().st_size / 1e9:.1f} GB")
    experiment = _COMMON | {
        "map": {"file": str(path)},
        "beam": {"fwhm_arcmin": 2},
        "noise": {"model": "uniform", "uk_arcmin": 15},
        "patches": [{"lon": 0, "lat": -30, "window": {"shape": "adaptive", "radius_deg": 5}}],
        "bins": {"count": 25, "lmin": 500, "lmax": 2999, "shape": "template"},
    }
    _run("disc", experiment, folder)
    _pulls(folder, "disc")


def rival(folder: Path, python: str) -> None:
    """One map of 60° × 30° with holes, in pixels of 6′, by both codes."""
    whole = enmap.fullsky_geometry(res=np.radians(0.1), variant="cc")
    geometry = enmap.subgeo(*whole, box=np.radians([[-45, 40], [-15, -30]]))
    sky, rng = _observed(geometry, 1799, 12, 5), np.random.default_rng(1)
    holes = rng.uniform(np.radians([[-45], [-30]]), np.radians([[-15], [40]]), (2, 20))
    mask = enmap.distance_from(*geometry, holes) > np.radians(0.3)
    for name, values in (("map", sky), ("mask", mask.astype(np.float32))):
        enmap.write_map(str(folder / f"{name}.fits"), values)
    experiment = _COMMON | {
        "map": {"file": str(folder / "map.fits"), "unit": "uK", "convention": "cosmo"},
        "mask": {"file": str(folder / "mask.fits")},
        "beam": {"fwhm_arcmin": 12},
        "noise": {"model": "uniform", "uk_arcmin": 5},
        "patches": "footprint",
        "bins": {"count": 16, "lmin": 100, "lmax": 899, "shape": "template"},
    }
    wall, ours = _run("rival", experiment, folder).wall, _pulls(folder, "rival")
    mask[[0, -1]], mask[:, [0, -1]] = False, False
    inside = np.clip(enmap.distance_transform(mask) / np.radians(1.5), 0, 1)
    weight = inside - np.sin(2 * np.pi * inside) / (2 * np.pi)
    cl = camb_spectra(MODELS["planck2018"], 1799, "IQU")
    arrays = {
        "maps": sky,
        "weight": weight,
        "beam": gaussian_beam(12, 1799)[0],
    }
    np.savez(folder / "rival.npz", cl=cl, white=np.radians(5 / 60) ** 2, **arrays)
    script = Path(__file__).with_name("car_namaster.py")
    theirs = json.loads(subprocess.check_output([python, script, folder]).splitlines()[-1])
    print(
        f"  NaMaster takes {theirs['seconds']:.1f} s, and we {wall / theirs['seconds']:.1f} of that"
    )
    for name, excess in theirs["excess"].items():
        apart = ours[name].pull - excess / ours[name].error
        rms = (apart**2).mean() ** 0.5
        print(f"  {name} differs by {rms:.2f}σ rms, and {apart.mean():+.2f}σ in the mean")


def act(folder: Path) -> None:
    """Temperature on the footprint, in its own pixels, and polarisation in coarser ones."""
    data = Path(os.environ["GABORCL_TEST_DATA"]).resolve()
    common = _COMMON | {
        "beam": {"file": str(data / ACT_BEAM), "column": 0, "normalise": True},
        "mask": {"file": str(data / ACT_MASK)},
        "noise": {"model": "uniform", "uk_arcmin": 15},
        "patches": "footprint",
        "pixel_window": True,
        "realisations": 100,
        "error_accuracy": 0.03,
    }
    own = {"stokes": "I", "car": {"resolution_arcmin": 4}, "lmax": 1300}
    own["bins"] = {"count": 8, "lmin": 200, "lmax": 999}
    coarse = {"car": {"resolution_arcmin": 20}, "lmax": 539}
    coarse["bins"] = {"count": 6, "lmin": 150, "lmax": 449}
    for name, changes in (("coarse", coarse), ("own", own)):
        for suffix, cut in (("", {}), ("_cut", {"filter": {"fourier": {"lx": 90, "ly": 50}}})):
            _run(name + suffix, common | changes | cut, folder)
            table = read_results(folder / (name + suffix) / "out/a/summary.csv")
            ratio, bias = table.error_mc / table.error_fisher, table.bias_sigma.abs().max()
            print(
                f"  bias to {bias:.2f}σ; scatter {ratio.min():.2f} to {ratio.max():.2f}", flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=("study", "disc", "rival", "act"))
    parser.add_argument("--namaster", metavar="PYTHON", default=sys.executable)
    options = parser.parse_args()
    parts = {
        "study": study,
        "disc": disc,
        "act": act,
        "rival": lambda x: rival(x, options.namaster),
    }
    for part in options.parts:
        with tempfile.TemporaryDirectory() as temporary:
            parts[part](Path(temporary))
