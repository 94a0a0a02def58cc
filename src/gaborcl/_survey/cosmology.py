"""Theory spectra from CAMB, and their derivatives."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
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
# Half of CAMB's reach in k takes a third off its time, and half as many k do so again.
_SHORT_REACH = {"lens_potential_accuracy": 2}
_FEWER_WAVENUMBERS = {"Accuracy.SourcekAccuracyBoost": 0.5}
# CAMB takes its settings of accuracy only with this.
_ANY_LMAX = {"lmax": 2500}
# Tensor modes are computed apart, so these are kept from the run for the scalars.
_TENSOR_ARGUMENTS = ("r", "InitPower.r", "nt", "ntrun", "WantTensors")
# Past this multipole, tensor modes are under a thousandth of lensing.
_LAST_TENSOR = 1500

# Steps of the central differences. Most of these parameters move the acoustic peaks, and a step
# must move them by a small part of their spacing, yet by more than CAMB's rounding.
_STEPS = {
    "tau": 0.005,
    "mnu": 0.02,
    "meffsterile": 0.02,
    "omk": 0.001,
    "w": 0.01,
    "wa": 0.04,
    "ns": 0.01,
    "nrun": 0.005,
    "nrunrun": 0.002,
    "nt": 0.02,
    "ntrun": 0.005,
}
_RELATIVE_STEPS = {"cosmomc_theta": 0.002, "thetastar": 0.002, "TCMB": 0.002}
_RELATIVE_STEP, _STEP_FROM_ZERO = 0.01, 0.01
_NEVER_NEGATIVE = ("tau", "mnu", "meffsterile", "cs2", "Alens")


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
def _camb(
    subject: str = "spectrum.camb",
    cure: str = "Give arguments of camb.set_params, such as H0, ombh2, omch2, As and ns.",
) -> Iterator[Any]:
    """CAMB, whose complaints are laid to the `subject`."""
    import camb

    try:
        yield camb
    except (camb.CAMBError, AssertionError, AttributeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split()).rstrip(".") or "the value is not allowed"
        raise InputError(f"{subject}: CAMB says: {cause}. {cure}") from None


def _rows(table: Floats, stokes: Stokes) -> Floats:
    """CAMB's columns as our rows. It has no TB or EB."""
    # CAMB's last bits depend on its number of threads, and single precision drops them.
    columns = dict(zip(_CAMB_COLUMNS, table.T.astype(np.float32).astype(float), strict=True))
    return np.array([columns.get(name, np.zeros(len(table))) for name in SPECTRA[stokes]])


def _tensor_ratio(arguments: Mapping[str, Any], r: float) -> float:
    """The one tensor-to-scalar ratio, which is `r` or among the `arguments`."""
    camb_r = arguments.get("r", arguments.get("InitPower.r", 0.0))
    if not isinstance(camb_r, int | float) or not 0 <= camb_r < np.inf:
        raise InputError(f"spectrum.camb.r is {camb_r!r}. Give a number of 0 or more.")
    if r and camb_r:
        raise InputError("spectrum.r and spectrum.camb.r are both set. Keep one of them.")
    if (r or camb_r) and arguments.get("nt", 0.0) is None:
        raise InputError(
            "spectrum.camb.nt is empty, but the tilt does not follow r here. Give it a number, "
            "such as −r/8."
        )
    return float(r or camb_r)


def _scalar_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in arguments.items() if key not in _TENSOR_ARGUMENTS}


def _shortcuts(arguments: Mapping[str, Any], lmax: int, stokes: Stokes) -> dict[str, Any]:
    """Quicker settings, where they were measured to keep CAMB's own accuracy of about 0.1%."""
    is_planck = arguments == MODELS["planck2018"]
    if is_planck and stokes == "QU" and lmax <= 383:
        return _SHORT_REACH | _FEWER_WAVENUMBERS
    if is_planck and stokes == "I" and lmax <= 2500:
        return _SHORT_REACH
    if (is_planck or arguments == MODELS["scdm"]) and lmax <= 1024:
        return _SHORT_REACH
    return {}


def _scalars(arguments: Mapping[str, Any], lmax: int, stokes: Stokes) -> Floats:
    """The lensed spectra of scalar modes."""
    # Lensing draws power from beyond the last multipole, and BB draws it from all of E's peaks.
    reach = lmax + 300 if stokes == "I" else max(lmax + 1000, 2500)
    arguments = _scalar_arguments(arguments)
    arguments |= _shortcuts(arguments, lmax, stokes)
    with _camb() as camb:
        settings = camb.set_params(**{**arguments, "lmax": max(reach, arguments.get("lmax", 0))})
        return _rows(camb.get_results(settings).get_total_cls(lmax, **_IN_MICROKELVIN), stokes)


def _tensors(arguments: Mapping[str, Any], lmax: int, stokes: Stokes) -> Floats:
    """The spectra of tensor modes with r = 1. Their tilt is fixed, so they are linear in r."""
    last = min(lmax, _LAST_TENSOR)
    # CAMB is accurate only well short of where its multipoles and its wavenumbers end.
    end = min(max(last, 100) + 200, _LAST_TENSOR)
    reach = {"lmax": end, "max_l_tensor": end, "max_eta_k_tensor": min(5 * end, 4500)}
    tilt = {key: arguments.get(key) or 0.0 for key in ("nt", "ntrun")}
    only = {"WantScalars": False, "DoLensing": False, "r": 1.0}
    with _camb() as camb:
        settings = camb.set_params(**(_scalar_arguments(arguments) | tilt | reach | only))
        settings.set_nonlinear_lensing(False)
        table = camb.get_results(settings).get_tensor_cls(last, **_IN_MICROKELVIN)
    return _rows(np.pad(table, ((0, lmax - last), (0, 0))), stokes)


def _only_bb(cl: Floats, stokes: Stokes) -> Floats:
    return np.where([[name == "BB"] for name in SPECTRA[stokes]], cl, 0.0)


def camb_spectra(
    arguments: Mapping[str, Any],
    lmax: int,
    stokes: Stokes = "I",
    *,
    r: float = 0.0,
    lensing: float = 1.0,
) -> Floats:
    """Lensed C_ℓ in µK², (spectra, lmax + 1), for `arguments` of `camb.set_params`.

    `r`, here or among the arguments, adds tensor modes. Its pivot is 0.05/Mpc and n_t is 0, unless
    the arguments set them. `lensing` is the fraction of lensing BB that is left.
    """
    r = _tensor_ratio(arguments, r)
    scalars = _scalars(arguments, lmax, stokes)
    cl = scalars + (lensing - 1) * _only_bb(scalars, stokes)
    return cl + r * _tensors(arguments, lmax, stokes) if r else cl


def _ends(name: str, value: float, arguments: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The arguments on either side of a parameter's `value`, for a difference."""
    step = _STEPS.get(name) or _RELATIVE_STEPS.get(name, _RELATIVE_STEP) * abs(value)
    step = step or _STEP_FROM_ZERO
    low = max(value - step, 0.0) if name in _NEVER_NEGATIVE else value - step
    common = _SHORT_REACH | dict(arguments)
    # A step may take w across −1, which CAMB's default, a fluid, does not allow.
    if name == "wa" or (name == "w" and arguments.get("wa")):
        common.setdefault("dark_energy_model", "ppf")
    return [common | {name: end} for end in (low, value + step)]


def _camb_value(name: str, arguments: Mapping[str, Any]) -> float:
    """The value that CAMB takes for a numerical argument, once it is known that it can vary."""
    with _camb() as camb:
        settings = camb.set_params(**(_ANY_LMAX | _scalar_arguments(arguments)))
    setters = (
        settings.InitPower.set_params,
        settings.DarkEnergy.set_params,
        settings.set_cosmology,
    )
    defaults = {
        key: parameter.default
        for setter in setters
        for key, parameter in inspect.signature(setter).parameters.items()
    } | {"nt": 0.0}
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
    for end in _ends(name, value, arguments):
        subject = f"parameters: the derivative for {name} needs {name} = {end[name]:.6g}"
        with _camb(subject, "Choose a model that allows it, or take it out of parameters.") as camb:
            camb.set_params(**(_ANY_LMAX | _scalar_arguments(end)))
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
    linear = {"amplitude": 1.0, "r": _tensor_ratio(arguments, r), "lensing": lensing}
    return np.array([linear[n] if n in linear else _camb_value(n, arguments) for n in names], float)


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
    fiducial_camb = dict(arguments or {})
    tensors = cache(lambda: _tensors(fiducial_camb, lmax, stokes))

    def lensing_bb() -> Floats:
        if lensing < 0.01:
            return _only_bb(_scalars(fiducial_camb, lmax, stokes), stokes)
        # What is left of it in `cl` spares a run of CAMB.
        ratio = _tensor_ratio(fiducial_camb, r)
        return _only_bb(cl - ratio * tensors() if ratio else cl, stokes) / lensing

    def spectra(name: str, end: Mapping[str, Any]) -> Floats:
        if name in _TENSOR_ARGUMENTS:
            return _tensor_ratio(fiducial_camb, r) * _tensors(end, lmax, stokes)
        return camb_spectra(end, lmax, stokes, r=r, lensing=lensing)

    def slope(name: str, value: float) -> Floats:
        if name == "amplitude":
            return cl
        if name == "r":
            return tensors()
        if name == "lensing":
            return lensing_bb()
        low, high = _ends(name, value, fiducial_camb)
        return (spectra(name, high) - spectra(name, low)) / (high[name] - low[name])

    slopes = [slope(name, value) for name, value in zip(names, fiducial.tolist(), strict=True)]
    return Derivatives(tuple(names), fiducial, np.array(slopes))
