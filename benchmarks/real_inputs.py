"""Jobs at the size that users bring. Each function writes its maps, and returns its config.

With `shrink`, nside and the multipoles are so many times lower, and beams and holes as much wider.
"""

import os
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from scipy import sparse

from gaborcl._survey.cosmology import MODELS, camb_spectra
from gaborcl._types import Floats
from gaborcl._workflow.public_data import PUBLIC_FILES, download

Experiment = dict[str, Any]

HITS, GALAXY = "nhits_SAT_r7.FITS", "com_mask_cutoff_0.9_nside_128.fits"
SCANS = {"order": 3, "angles_deg": [35, -35, 60, -60], "length_deg": 45}
_SEED = 1
_COMMON = {"spectrum": {"model": "planck2018"}, "patches": "footprint"}


def public_file(name: str) -> Path:
    """From the folder GABORCL_TEST_DATA, or from resources/, where it is downloaded if absent."""
    path = Path(os.environ.get("GABORCL_TEST_DATA", "resources"), name).resolve()
    if not path.exists():
        download(PUBLIC_FILES[name], path)
    return path


def _sky(stokes: str, nside: int, lmax: int, fwhm_arcmin: float, seed: int = _SEED) -> Floats:
    """I, or I, Q and U, in µK."""
    tt, te, ee, bb, _, _ = camb_spectra(MODELS["planck2018"], lmax, "IQU")
    # healpy draws from NumPy's global generator.
    np.random.seed(seed)  # noqa: NPY002
    cl = tt if stokes == "I" else [tt, ee, bb, te]
    return np.asarray(hp.synfast(cl, nside, lmax=lmax, new=True, fwhm=np.radians(fwhm_arcmin / 60)))


def _with_holes(mask: Floats, count: int, radius_deg: float, rng: np.random.Generator) -> Floats:
    nside = hp.npix2nside(mask.size)
    for pixel in rng.choice(np.flatnonzero(mask), count):
        mask[hp.query_disc(nside, hp.pix2vec(nside, pixel), np.radians(radius_deg))] = 0
    return mask


def _written(path: Path, values: Floats, **options: Any) -> dict[str, Any]:
    hp.write_map(path, values, dtype=np.float32, overwrite=True, **options)
    return {"file": str(path)}


def _bins(count: int, width: int, shrink: int) -> dict[str, Any]:
    count, lmin = max(2, count // shrink), max(10, 30 // shrink)
    return {"count": count, "lmin": lmin, "lmax": lmin + count * width - 1, "shape": "template"}


def hits_at(nside: int) -> Floats:
    return np.asarray(hp.ud_grade(hp.read_map(public_file(HITS)), nside))


def study(folder: Path, shrink: int = 1) -> Experiment:
    """Q and U at nside 128 on a ground survey's footprint, with 512 realisations."""
    nside = 128 // shrink
    hits = _written(folder / "hits.fits", hits_at(nside))
    return _COMMON | {
        "nside": nside,
        "lmax": 3 * nside - 1,
        "stokes": "QU",
        "beam": {"fwhm_arcmin": 30 * shrink},
        "noise": hits | {"model": "map", "kind": "hits", "sigma0": 0.0528},
        "bins": _bins(22, 10, shrink),
        "parameters": ["r", "lensing"],
        "realisations": 512,
    }


def filtered(folder: Path, shrink: int = 1) -> Experiment:
    """`study`, with cubics removed from its scans."""
    return study(folder, shrink) | {"filter": {"scans": SCANS}}


def optimal(folder: Path, shrink: int = 1) -> Experiment:
    """`filtered` by both estimators, with 128 realisations."""
    return filtered(folder, shrink) | {"estimators": ["gls", "qml"], "realisations": 128}


def matrix(folder: Path, shrink: int = 1) -> Experiment:
    """The forecast of `study`, through a matrix of 10⁸ elements that removes the weighted mean of
    runs of pixels.
    """
    hits = hits_at(128 // shrink)
    seen = np.flatnonzero(hits > 0)
    length = 1e8 / shrink**4 / (2 * len(seen))
    run_of = (np.arange(len(seen)) // np.ceil(length + 1)).astype(np.int32)
    members = sparse.csr_array((np.ones(len(seen)), (seen.astype(np.int32), run_of)))
    members.resize(hits.size, members.shape[1])
    means = sparse.diags_array(1 / (hits @ members)) @ members.T @ sparse.diags_array(hits)
    of_one = sparse.diags_array(1.0 * (hits > 0)) - members @ means
    of_both = sparse.block_diag([of_one, of_one], format="csr")
    sparse.save_npz(folder / "matrix.npz", of_both, compressed=False)
    given = {"file": str(folder / "matrix.npz"), "ordering": "ring"}
    return study(folder, shrink) | {"filter": {"matrix": given}, "realisations": 0}


def _observed(
    path: Path, hits: Floats, sigma0: float, beam: float, rng: np.random.Generator, seed: int
) -> dict[str, Any]:
    """A map of I, Q and U with noise that follows the hits, and with zeros where there are none."""
    nside, seen = hp.npix2nside(hits.size), hits > 0
    noise = sigma0 * np.sqrt([[1], [2], [2]]) * rng.standard_normal((3, hits.size))
    noise /= np.sqrt(np.where(seen, hits, np.inf))
    sky = _sky("IQU", nside, 3 * nside - 1, beam, seed) + noise
    header = {"column_units": "uK", "extra_header": [("POLCCONV", "COSMO")]}
    return _written(path, np.where(seen, sky, 0), **header)


def ground(folder: Path, shrink: int = 1) -> Experiment:
    """A map of Q and U at nside 512 on the same footprint, with 100 holes."""
    nside, beam, sigma0 = 512 // shrink, 30 * shrink, 0.21
    rng, hits = np.random.default_rng(_SEED), hits_at(nside)
    mask = _with_holes(1.0 * (hits > 0), 100 // shrink**2, 0.5 * shrink, rng)
    hit_map = _written(folder / "hits.fits", hits)
    return _COMMON | {
        "stokes": "QU",
        "map": _observed(folder / "map.fits", hits, sigma0, beam, rng, _SEED),
        "mask": _written(folder / "mask.fits", mask),
        "pixel_window": False,
        "beam": {"fwhm_arcmin": beam},
        "noise": hit_map | {"model": "map", "kind": "hits", "sigma0": sigma0},
        "bins": _bins(27, 10, shrink),
    }


def second_map(folder: Path, experiment: Experiment) -> Experiment:
    """`ground` with another sky and other noise."""
    hits, sigma0 = hp.read_map(experiment["noise"]["file"]), experiment["noise"]["sigma0"]
    rng, beam = np.random.default_rng(_SEED + 1), experiment["beam"]["fwhm_arcmin"]
    return experiment | {
        "map": _observed(folder / "second.fits", hits, sigma0, beam, rng, _SEED + 1)
    }


def optimal_ground(folder: Path, shrink: int = 1) -> Experiment:
    """`ground` by qml."""
    return ground(folder, shrink) | {"estimators": ["qml"]}


def satellite(folder: Path, shrink: int = 1) -> Experiment:
    """A map of temperature at nside 2048 under Planck's mask, with 1500 more holes."""
    nside, beam, rms = 2048 // shrink, 5 * shrink, 20
    rng = np.random.default_rng(_SEED)
    galaxy = hp.ud_grade(hp.read_map(public_file(GALAXY)).astype(np.float32), nside)
    mask = _with_holes(galaxy, 1500 // shrink**2, 0.15 * shrink, rng)
    sky = _sky("I", nside, min(2508, 3 * nside - 1), beam)
    sky += rms * rng.standard_normal(sky.size, dtype=np.float32)
    return _COMMON | {
        "map": _written(folder / "map.fits", sky, column_units="uK"),
        "mask": _written(folder / "mask.fits", mask),
        "pixel_window": False,
        "beam": {"fwhm_arcmin": beam},
        "noise": {"model": "uniform", "uk_arcmin": float(rms * hp.nside2resol(nside, arcmin=True))},
        "bins": _bins(66, 30, shrink),
    }
