"""CMB band powers from windowed patches of sky.

The names below are the whole public interface. Each is imported when it is first used, so that
the workflow's jobs start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gaborcl._api import *  # noqa: F403

__all__ = [
    "SNAKEFILE",
    "Adaptive",
    "BandPowers",
    "Bins",
    "Gaussian",
    "InputError",
    "Instrument",
    "Patch",
    "PatchModel",
    "Tabulated",
    "TopHat",
    "build_model",
    "estimate",
    "pseudo_cl",
    "simulate",
    "theory_spectrum",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gaborcl' has no attribute {name!r}")
    home = {"SNAKEFILE": "_location", "InputError": "_errors"}.get(name, "_api")
    return getattr(import_module(f"gaborcl.{home}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
