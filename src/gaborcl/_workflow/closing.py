"""What follows all of an experiment's results: its warnings, and how it was made."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._experiment.settings import Settings
from gaborcl._io.map_file import RESAMPLED
from gaborcl._io.store import FORMAT_VERSION, remove, write_text
from gaborcl._sphere.car import GRIDS, Car
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.healpix import Healpix
from gaborcl._workflow.checksums import sha256
from gaborcl._workflow.digest import NULL_FAILURE, by_case
from gaborcl._workflow.job import stored_notices
from gaborcl._workflow.stages import software
from gaborcl._workflow.work import Work

_ALWAYS = {
    "estimators",
    "noise_covariance",
    "patch_covariance",
    "realisations",
    "fixed_sky",
    "blind",
}


def write_warnings(work: Work, path: str) -> None:
    """warnings.txt: the failed checks first, and last the notices that call for nothing."""
    lines = stored_notices(work.paths.results)
    results = [Path(result) for result in work.paths.results]
    for label, rows in by_case(results, "patch_average.csv").items():
        failed = int(rows[0]["failed"])
        if failed:
            lines.append(f"{label}: {failed} of the fits to single patches did not converge.")
    failed_checks = tuple(f"{label}: " for label in by_case(results, "forecast.csv"))
    failed_checks += (NULL_FAILURE,)
    lines.sort(key=lambda line: (not line.startswith(failed_checks), RESAMPLED in line))
    write_text(path, "".join(f"{line}\n" for line in lines))


def write_provenance(work: Work, path: str, asked: Mapping[str, bool]) -> None:
    """provenance.json. The results beside it that the config has not `asked` for are deleted."""
    folder = Path(path).parent
    noises = [str(file.relative_to(folder)) for file in folder.glob("noise_covariance/*.npz")]
    for file in [*asked, *noises]:
        if not asked.get(file):
            remove(folder / file)
    ells = np.load(work.paths.kernel)["ell"].tolist()
    results = map(Path, work.paths.results)
    write_text(path, provenance(work.settings, work.seed, ells, results))


def _pixels(geometry: Geometry) -> dict[str, Any]:
    """The key that states them. No key states CAR pixels that are on neither grid."""
    if isinstance(geometry, Healpix):
        return {"nside": geometry.nside}
    assert isinstance(geometry, Car)
    grids = [name for name, offset in GRIDS.items() if offset == geometry.offset]
    if not grids or geometry.columns != 2 * geometry.steps:
        return {}
    return {"car": {"resolution_arcmin": 180 * 60 / geometry.steps, "grid": grids[0]}}


def provenance(settings: Settings, seed: int, ells: list[int], results: Iterable[Path]) -> str:
    """As JSON: the config with its defaults resolved, the software, and the files' checksums."""
    config = settings.config
    resolved: dict[str, Any] = config.model_dump(mode="json", exclude_unset=True) | {
        **config.model_dump(include=_ALWAYS),
        **_pixels(settings.geometry),
        "lmax": settings.lmax,
        "pixel_window": settings.switched_on(config.pixel_window),
        "remove_dipole": settings.switched_on(config.remove_dipole),
        "bins": {"edges": settings.bins.edges, "shape": settings.bins.shape},
        "inputs": {"ells": ells},
    }
    if config.observed or config.mask or any(noise.file or noise.files for noise in config.noises):
        resolved["mask"] = resolved.get("mask", {}) | {"taper_deg": settings.taper_deg}
    record = {
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "experiment": resolved,
        "versions": software(),
        "sha256": {str(file): sha256(file) for file in settings.files},
        "tables": {path.name: sha256(path) for path in results if path.suffix == ".csv"},
    }
    return json.dumps(record, indent=1, ensure_ascii=False) + "\n"
