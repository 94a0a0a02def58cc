"""The record of how an experiment's results were made."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gaborcl._experiment.settings import Settings
from gaborcl._io.store import FORMAT_VERSION
from gaborcl._workflow.checksums import sha256
from gaborcl._workflow.stages import software

_ALWAYS = {"estimators", "noise_covariance", "patch_covariance", "realisations", "fixed_sky"}


def provenance(settings: Settings, seed: int, ells: list[int], results: Iterable[Path]) -> str:
    """As JSON: the config with its defaults resolved, the software, and the files' checksums."""
    config = settings.config
    resolved: dict[str, Any] = config.model_dump(mode="json", exclude_unset=True) | {
        **config.model_dump(include=_ALWAYS),
        "nside": settings.nside,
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
