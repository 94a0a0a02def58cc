"""CMB band powers from windowed patches of sky.

The names below are the whole public interface, with `gaborcl.cobaya`. Each is imported when it is
first used, so that the workflow's jobs start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gaborcl._api.analysis import estimate, estimate_map, pseudo_cl, simulate
    from gaborcl._api.inputs import read_map, read_spectrum, theory_spectrum
    from gaborcl._api.instrument import Instrument
    from gaborcl._api.joint import JointBandPowers
    from gaborcl._api.model import Footprint, PatchModel, build_model
    from gaborcl._api.saved.files import load_model, save_model
    from gaborcl._errors import InputError
    from gaborcl._estimators.results.band_powers import BandPowers
    from gaborcl._location import SNAKEFILE
    from gaborcl._survey.bands import Bins
    from gaborcl._survey.windows import Adaptive, Gaussian, Patch, Tabulated, TopHat

__all__ = [
    "SNAKEFILE",
    "Adaptive",
    "BandPowers",
    "Bins",
    "Footprint",
    "Gaussian",
    "InputError",
    "Instrument",
    "JointBandPowers",
    "Patch",
    "PatchModel",
    "Tabulated",
    "TopHat",
    "build_model",
    "estimate",
    "estimate_map",
    "load_model",
    "pseudo_cl",
    "read_map",
    "read_spectrum",
    "save_model",
    "simulate",
    "theory_spectrum",
]

# The light ones first.
_HOMES = ["_errors", "_location", "_survey.bands", "_survey.windows", "_api.inputs", "_api.joint"]
_HOMES += ["_api.model", "_api.analysis", "_api.saved.files"]


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"gaborcl.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'gaborcl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
