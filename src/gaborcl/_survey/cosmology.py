"""Theory spectra from CAMB, and their derivatives."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.fields import SPECTRA, Stokes
from gaborcl._types import Floats

# The paper gives no amplitudes, so its two models have one near COBE's, and no reionisation.
_PAPER = {"As": 2.5e-9, "mnu": 0.0, "Reion.Reionization": False, "NonLinear": "NonLinear_none"}
MODELS: dict[str, dict[str, Any]] = {
    "scdm": {**_PAPER, "H0": 50.0, "ombh2": 0.0125, "omch2": 0.2375, "ns": 1.0},
    "boomerang": {**_PAPER, "H0": 70.0, "ombh2": 0.03, "omch2": 0.117, "ns": 0.975},
    # The best fit to TT, TE, EE, low E and lensing.
    "planck2018": {
        "H0": 67.32117,
        "ombh2": 0.0223828,
        "omch2": 0.1201075,
        "tau": 0.05430842,
        "As": 2.100549e-9,
        "ns": 0.9660499,
        "mnu": 0.06,
    },
}

_CAMB_COLUMNS = ("TT", "EE", "BB", "TE")
_IN_MICROKELVIN = {"CMB_unit": "muK", "raw_cl": True}
# Half of CAMB's reach in k takes a third off its time. For two of the models, up to ℓ = 1024,
# that moves TT by under 5e-5 and BB by under 1e-3.
_SHORT_REACH = {"lens_potential_accuracy": 2}
# Smaller steps than these would be lost in CAMB's own rounding.
_LEAST_STEPS = {"tau": 0.005, "mnu": 0.03, "nrun": 0.01, "nrunrun": 0.01, "omk": 0.002, "wa": 0.1}


@dataclass(frozen=True)
class Derivatives:
    """`slopes` (parameters, spectra, lmax + 1) is ∂C_ℓ/∂p in µK², at p = `fiducial`."""

    names: tuple[str, ...]
    fiducial: Floats
    slopes: Floats

    def up_to(self, lmax: int) -> "Derivatives":
        """With zeros above the last multipole, as far as `lmax`."""
        more = lmax + 1 - self.slopes.shape[-1]
        return Derivatives(
            self.names, self.fiducial, np.pad(self.slopes, [(0, 0), (0, 0), (0, more)])
        )


@contextmanager
def _camb() -> Iterator[Any]:
    import camb

    try:
        yield camb
    except (camb.CAMBError, ValueError, TypeError, AttributeError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"spectrum.camb: CAMB says: {cause}. Give arguments of camb.set_params, such as H0, "
            "ombh2, omch2, As and ns."
        ) from None


def _rows(table: Floats, stokes: Stokes) -> Floats:
    """CAMB's columns as our rows. It has no TB or EB."""
    # CAMB's last bits depend on its number of threads, and single precision drops them.
    columns = dict(zip(_CAMB_COLUMNS, table.T.astype(np.float32).astype(float), strict=True))
    return np.array([columns.get(name, np.zeros(len(table))) for name in SPECTRA[stokes]])


def _lensed(arguments: Mapping[str, Any], lmax: int, stokes: Stokes) -> tuple[Floats, Floats]:
    """The spectra of `arguments`, and the part of them that is lensing BB."""
    # Lensing draws power from beyond the last multipole, and BB draws it from all of E's peaks.
    reach = lmax + 300 if stokes == "I" else max(lmax + 1000, 2500)
    if lmax <= 1024 and arguments in (MODELS["scdm"], MODELS["planck2018"]):
        arguments = {**arguments, **_SHORT_REACH}
    with _camb() as camb:
        settings = camb.set_params(**{**arguments, "lmax": max(reach, arguments.get("lmax", 0))})
        results = camb.get_results(settings)
        total = results.get_total_cls(lmax, **_IN_MICROKELVIN)
        tensors = results.get_tensor_cls(lmax, **_IN_MICROKELVIN) if settings.WantTensors else 0
    return _rows(total, stokes), _rows((total - tensors) * [0, 0, 1, 0], stokes)


def _tensors(arguments: Mapping[str, Any], lmax: int, stokes: Stokes) -> Floats:
    """The spectra of tensor modes with r = 1. Their tilt is fixed, so they are linear in r."""
    # Past ℓ = 1500 they are under a thousandth of lensing.
    reach = {"lmax": 1500, "max_l_tensor": 1500, "max_eta_k_tensor": 4500}
    only = {"WantScalars": False, "DoLensing": False, "r": 1.0}
    with _camb() as camb:
        settings = camb.set_params(**{"nt": 0.0, **arguments, **reach, **only})
        settings.set_nonlinear_lensing(False)
        table = camb.get_results(settings).get_tensor_cls(1500, **_IN_MICROKELVIN)
    return _rows(np.pad(table[: lmax + 1], ((0, max(0, lmax - 1500)), (0, 0))), stokes)


def camb_spectra(
    arguments: Mapping[str, Any],
    lmax: int,
    stokes: Stokes = "I",
    *,
    r: float = 0.0,
    lensing: float = 1.0,
) -> Floats:
    """Lensed C_ℓ in µK², (spectra, lmax + 1), for `arguments` of `camb.set_params`.

    `r` adds tensor modes with n_t = 0, and `lensing` is the fraction of lensing BB that is left.
    """
    if r and arguments.get("r"):
        raise InputError("spectrum.r and spectrum.camb.r are both set. Keep one of them.")
    total, lensing_bb = _lensed(arguments, lmax, stokes)
    cl = total + (lensing - 1) * lensing_bb
    return cl + r * _tensors(arguments, lmax, stokes) if r else cl


def _camb_value(name: str, arguments: Mapping[str, Any]) -> float:
    """The value that CAMB takes for one of its numerical arguments."""
    with _camb() as camb:
        settings = camb.set_params(**{"lmax": 2500, **arguments})
    defaults = {
        key: parameter.default
        for part in (settings.InitPower, settings.DarkEnergy)
        for key, parameter in inspect.signature(part.set_params).parameters.items()
    } | {key: p.default for key, p in inspect.signature(settings.set_cosmology).parameters.items()}
    if name not in defaults and name not in arguments:
        raise InputError(
            f"parameters: CAMB has no parameter {name!r}. Choose r, lensing, amplitude, or "
            "arguments of camb.set_params such as H0, ombh2, omch2, tau, As and ns."
        )
    value = arguments.get(name, defaults.get(name))
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(
            f"parameters: {name} has no numerical value in this spectrum. Give it one in "
            "spectrum.camb, or take it out of parameters."
        )
    return float(value)


def fiducial_values(
    names: Sequence[str],
    arguments: Mapping[str, Any] | None,
    *,
    r: float = 0.0,
    lensing: float = 1.0,
) -> Floats:
    """Each parameter's value in the configured spectrum, which is a file if `arguments` is None."""
    if arguments is None:
        if others := [name for name in names if name != "amplitude"]:
            raise InputError(
                f"parameters: a spectrum file does not say how it depends on {others[0]}. Fit only "
                "amplitude, or give spectrum.model or spectrum.camb."
            )
        return np.ones(len(names))
    own = {"amplitude": 1.0, "r": r or arguments.get("r", 0.0), "lensing": lensing}
    return np.array([own[n] if n in own else _camb_value(n, arguments) for n in names], float)


def derivatives(
    names: Sequence[str],
    cl: Floats,
    arguments: Mapping[str, Any] | None,
    stokes: Stokes = "I",
    *,
    r: float = 0.0,
    lensing: float = 1.0,
) -> Derivatives:
    """The derivatives of `cl`, which `camb_spectra` or a file gave.

    The spectra are linear in amplitude, r and lensing. The others take central differences.
    """
    fiducial, lmax = fiducial_values(names, arguments, r=r, lensing=lensing), cl.shape[1] - 1
    given = arguments or {}

    def slope(name: str, value: float) -> Floats:
        if name == "amplitude":
            return cl
        if name == "r":
            return _tensors(given, lmax, stokes)
        if name == "lensing":
            if lensing < 0.01 or given.get("r"):
                return _lensed(given, lmax, stokes)[1]
            # What is left of it in `cl` spares a run of CAMB.
            scalars = cl - r * _tensors(given, lmax, stokes) if r else cl
            return np.asarray(scalars * [[s == "BB"] for s in SPECTRA[stokes]] / lensing)
        step = max(0.02 * abs(value), _LEAST_STEPS.get(name, 0.0)) or 0.01
        ends = (max(value - step, 0.0) if name in ("mnu", "tau") else value - step, value + step)
        low, high = (
            camb_spectra({**_SHORT_REACH, **given, name: end}, lmax, stokes, r=r, lensing=lensing)
            for end in ends
        )
        return np.asarray((high - low) / (ends[1] - ends[0]))

    slopes = [slope(name, value) for name, value in zip(names, fiducial.tolist(), strict=True)]
    return Derivatives(tuple(names), fiducial, np.array(slopes))
