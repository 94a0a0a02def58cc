"""What each stage depends on. It is redone when that changes, and shared where that is equal."""

import hashlib
import platform
import re
from collections import Counter
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gaborcl._config.experiment import ANALYTIC
from gaborcl._config.maps import Map
from gaborcl._estimators.iterated_model import ANALYSED, PREFIX
from gaborcl._estimators.model import PARTS
from gaborcl._estimators.registry import METHODS
from gaborcl._experiment.files import files_of
from gaborcl._experiment.filters import sky_files, sky_outputs, sky_settings
from gaborcl._experiment.settings import Settings
from gaborcl._location import PACKAGE

# Keys that leave the survey alone. Any other changes it, so a new key cannot leave a stale one.
_LATER = {
    *("bins", "estimators", "noise_covariance", "patch_covariance", "error_bound"),
    *("realisations", "fixed_sky", "seed", "parameters", "sweep", "sacc"),
    *("noise_covariance_from", "error_accuracy", "priors", "blind", "nulls", "fitted_spectra"),
    # `stage_settings` gathers these.
    *("foreground_priors", "uncertainties", "joint_spectra"),
}
_ERRORS = "bins patch_covariance error_accuracy foreground_priors uncertainties joint_spectra"
_FITS = f"{_ERRORS} estimators noise_covariance"
_SKIES = "seed fixed_sky"
# These stages come before the survey, and depend on the spectrum alone.
FROM_THE_SPECTRUM = ("spectrum", "derivatives")
# All others follow from a filter's response, whose simulations `error_accuracy` counts.
_BEFORE_THE_RESPONSE = (
    "survey",
    "basis",
    "observed",
    "filtered_skies",
    "signal_covariance",
    "noise_simulations",
    "realisations",
    "limits",
    "qml_steps",
)

# Which of those keys each stage depends on. One that is not listed depends on them all.
STAGES = {
    **dict.fromkeys(["survey", "basis", "kernel", "signal_covariance", "noise"], ""),
    **dict.fromkeys(["filtered_skies", "shells", "filter_response"], ""),
    **dict.fromkeys(["weights", "tensors", "qml_filter", "qml_steps"], "bins"),
    "probes": _ERRORS,
    "map_fit": f"{_ERRORS} blind",
    "differences": "bins nulls",
    # A component whose index may vary is several sources.
    "source_spectra": "bins foreground_priors",
    "observed": "bins joint_spectra",
    "limits": "bins error_bound",
    "noise_simulations": "seed noise_covariance_from",
    "realisations": _SKIES,
    # Each estimator's fits to the realisations.
    **dict.fromkeys(METHODS, f"{_ERRORS} {_SKIES}"),
}
# The Wiener filter follows from the bins, and its response from simulations.
STAGES |= {
    PREFIX + rule: f"bins error_accuracy {STAGES[rule]}"
    for rule in (PARTS[x].rule for x in ANALYSED)
}
# These need only the coverage of the maps, unless their noise is measured from splits.
BEFORE_THE_MAPS = STAGES.keys() - {"observed", "differences", "map_fit"}
# The keys of the stages that write results, which any change to the package outdates.
_WRITERS = {
    **dict.fromkeys(["kernel_arrays", "noise_covariance", "patches_figure", "weights_file"], ""),
    "model": "bins noise_covariance",
    "transfer": "bins",
    "noise_spectra": "bins nulls",
    "null_tests": f"{_FITS} nulls blind",
    "pseudo_cl": f"realisations blind {_SKIES}",
    "forecast": f"{_FITS} error_bound",
    "bandpowers": f"{_FITS} sacc blind",
    "patches": f"{_FITS} {_SKIES}",
    "summary": f"{_FITS} error_bound realisations {_SKIES}",
    "cross_spectra": f"{_FITS} sacc realisations blind {_SKIES}",
    **dict.fromkeys(["foregrounds", "instrument"], f"{_FITS} realisations blind {_SKIES}"),
    "paper_survey": "seed",
    "paper_fits": f"bins {_SKIES}",
}

_COMPUTING = (
    "_sphere _survey _analysis _simulation _moments _estimators _resolution _io _config _experiment"
)
_LIBRARIES = ("gaborcl", "numpy", "scipy", "ducc0", "camb", "astropy")
_PROSE = re.compile(r'""".*?"""|# [^\n]*', re.DOTALL)


def source_digest(*folders: Path) -> str:
    """A hash of the code in `folders`, whatever its comments, docstrings and blank lines."""
    files = (file for folder in folders for file in sorted(folder.rglob("*.py")))
    code = _PROSE.sub("", "".join(file.read_text(encoding="utf-8") for file in files))
    lines = filter(None, map(str.rstrip, code.splitlines()))
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16]


@cache
def software(*, writing: bool = True) -> dict[str, str]:
    """The versions of what computes the work files or, with `writing`, the results too."""
    if writing:
        writers = {name: version(name) for name in ("sacc", "matplotlib", "snakemake")}
        return software(writing=False) | writers | {"source": source_digest(PACKAGE)}
    found = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
    return found | {"numerics": source_digest(*(PACKAGE / name for name in _COMPUTING.split()))}


def beside_the_maps(settings: Settings, files: list[Path]) -> list[Path]:
    """Those of an experiment's `files` that it reads as anything but an observed map."""
    uses = Counter(files_of(settings.config))
    as_maps = Counter(files_of([channel.map for channel in settings.channels]))
    return [path for path in files if path not in as_maps or uses[path] > as_maps[path]]


def _without_maps(values: dict[str, Any]) -> None:
    for section in [values, *(values["channels"] or {}).values()]:
        section["map"] = bool(section["map"])
    for key in Map.model_fields if values["cross_map"] else ():
        del values["cross_map"][key]


def stage_files(settings: Settings, stage: str) -> list[Path]:
    """The user's files that a stage opens."""
    config = settings.config
    if stage in FROM_THE_SPECTRUM:
        return list(files_of(config.spectrum))
    if stage == "skies":
        return sky_files(settings)
    if stage == "filtered_skies":
        return list(sky_outputs(settings).values())
    drawing = ("realisations", "noise_simulations", "probes", "source_spectra")
    if stage.removeprefix(PREFIX) in drawing:
        return list(files_of([noise for noise in config.noises if noise.files]))
    reading = ("survey", "observed", "differences", "map_fit", "provenance")
    return settings.files if stage in reading else []


def stage_settings(
    settings: Settings, seed: int, stage: str, coverage: str | None = None
) -> dict[str, Any]:
    """The settings and the software that a stage depends on, itself or through earlier ones.

    A stage that exists for each choice of noise covariance is named like `weights/analytic`. A
    digest of the maps' `coverage` takes the place of the maps.
    """
    stage, _, noise = stage.partition("/")
    if stage == "skies":
        # Each may cost its user hours, so new software leaves them alone.
        outputs = {name: str(path) for name, path in sky_outputs(settings).items()}
        return {"settings": sky_settings(settings), "outputs": outputs}
    config, edges = settings.config, settings.bins.edges
    values = config.model_dump(mode="json", exclude={"batch_size"})
    values["seed"] = seed
    if coverage is not None:
        _without_maps(values)
        values["coverage"] = coverage
    # Priors change the fit, and not the sky.
    values["foreground_priors"] = (
        values["foregrounds"].pop("priors") if config.foregrounds else None
    )
    of_channels = [channel.pop("uncertainties") for channel in (values["channels"] or {}).values()]
    values["uncertainties"] = [values["uncertainties"], *of_channels]
    values["joint"] = config.joint
    values["joint_spectra"] = config.fitted_spectra if config.joint else None
    if stage in FROM_THE_SPECTRUM:
        kept = {key: values[key] for key in ("spectrum", "stokes")} | {"lmax": settings.lmax}
        # A file may end between the bins and the band limit.
        kept["bins"] = edges[-1] if config.spectrum.file else None
        kept["camb_lmax"] = settings.camb_lmax
        kept["parameters"] = config.parameters if stage == "derivatives" else None
    else:
        keys = set((STAGES | _WRITERS).get(stage, " ".join(_LATER)).split())
        if noise not in ("", ANALYTIC) or ("noise_covariance" in keys and settings.simulations):
            keys |= {"seed", "noise_covariance_from"}
        if config.filtered and stage not in _BEFORE_THE_RESPONSE:
            keys |= {"error_accuracy"}
        if config.has_pipeline:
            # A component whose index may vary is several sources, each with its skies.
            keys |= {"foreground_priors"}
        kept = {key: value for key, value in values.items() if key not in _LATER - keys}
        # The order of names matters, which a comparison of mappings would miss.
        components = config.foregrounds.components if config.foregrounds else {}
        kept["order"] = [list(config.channels or {}), list(components)]
        # Inputs that are not fixed follow the range of the bins.
        if not (config.inputs.ells or (config.inputs.lmin and config.inputs.lmax)):
            kept["range"] = [edges[0], edges[-1]]
        # A large map's band limit follows from what its bins can bear.
        if settings.lowers_band_limit:
            kept["band_limit"] = edges
    return {
        "settings": kept,
        "software": software(writing=stage not in (*FROM_THE_SPECTRUM, *STAGES)),
    }
