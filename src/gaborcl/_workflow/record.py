"""Keeping an experiment's folder true to its settings, and recording what those were."""

import hashlib
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaborcl._io.store import FORMAT_VERSION, remove, write_text
from gaborcl._workflow.job import Job

if TYPE_CHECKING:
    from gaborcl._experiment.settings import Settings
    from gaborcl._types import Ints

_PACKAGES = ("gaborcl", "numpy", "scipy", "ducc0", "camb", "astropy", "sacc", "snakemake")


def stamp(job: Job) -> None:
    """Delete results that were made with other settings, and their marks."""
    for path in [*job.path.parent.glob("*.txt"), *map(Path, job.options["outdates"])]:
        remove(path)
    write_text(job.path, f"format {FORMAT_VERSION}\n")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_provenance(path: Path, settings: "Settings", seed: int, ells: "Ints") -> None:
    """The config with its defaults resolved, the packages' versions and the inputs' checksums."""
    given = settings.given
    resolved: dict[str, Any] = given.model_dump(mode="json", exclude_unset=True) | {
        **given.model_dump(
            include={
                "estimators",
                "noise_covariance",
                "patch_covariance",
                "realisations",
                "fixed_sky",
            }
        ),
        "nside": settings.nside,
        "lmax": settings.lmax,
        "pixel_window": settings.switched_on(given.pixel_window),
        "remove_dipole": settings.switched_on(given.remove_dipole),
        "bins": {"edges": settings.bins.edges, "shape": settings.bins.shape},
        "inputs": {"ells": ells.tolist()},
    }
    if given.map or given.mask or any(noise.file or noise.files for noise in given.noises):
        resolved["mask"] = resolved.get("mask", {}) | {"taper_deg": settings.taper_deg}
    record = {
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "experiment": resolved,
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
        "sha256": {str(file): _checksum(file) for file in settings.files},
    }
    write_text(path, json.dumps(record, indent=1, ensure_ascii=False) + "\n")
