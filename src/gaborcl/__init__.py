"""CMB temperature band powers from windowed patches of sky.

The names below are the whole public interface; every module is private.
"""

from gaborcl._api import (
    Instrument,
    PatchModel,
    build_model,
    estimate,
    pseudo_cl,
    simulate,
    theory_spectrum,
)
from gaborcl._core.bands import Bins
from gaborcl._core.estimate import BandPowers
from gaborcl._core.windows import Adaptive, Gaussian, Patch, Tabulated, TopHat
from gaborcl._errors import InputError

__all__ = [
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
