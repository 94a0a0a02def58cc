"""Power spectra, beams and tabulated windows."""

import re
from pathlib import Path

import numpy as np

from gaborcl._core.bands import dl_per_cl
from gaborcl._errors import InputError, log
from gaborcl._io import units
from gaborcl._io.columns import find_columns
from gaborcl._io.multipole_file import Multipoles, read_multipoles
from gaborcl._io.text import read_table
from gaborcl._types import Floats

_UNIT_SUFFIX = "([muµμ]*k[2²])?"
_SPECTRUM_COLUMN = "(([cd](l|ell)?)?tt([cd](l|ell))?|[cd](l|ell)|t|temperature)" + _UNIT_SUFFIX
_BEAM_COLUMN = "b(l|ell)t{0,2}|t|tt|temperature|beam|intbeam"
_UNIT_CHOICES = "uK2, mK2, K2 or dimensionless"
_CHECK_OFF = "or set spectrum.check to false if it is meant"

# The CMB has D_ℓ near 1000 µK² and nearly flat at low ℓ, and peaks at 5700 µK². The wrong kind
# tilts it by ℓ^±2, and the wrong unit scales it by 1e6 or more.
_STEEP_SLOPE = 1.4
_PLATEAU_UK2 = (50, 3e4)
_PEAK_UK2 = (0.1, 1e7)

_DEGREES_PER = {
    r"deg(ree)?s?|°": 1.0,
    r"rad(ian)?s?": 180 / np.pi,
    r"a(rc)?[ _-]?min(ute)?s?": 1 / 60,
    r"a(rc)?[ _-]?sec(ond)?s?": 1 / 3600,
}


def read_spectrum(
    path: Path,
    *,
    lmax: int,
    kind: str | None,
    unit: str | None,
    column: str | int | None = None,
    first_ell: int | None = None,
    check: bool = True,
) -> Floats:
    """C_ℓ in µK², of shape (lmax + 1,), with zero at ℓ = 0 and 1.

    `kind` (dl or cl) and `unit` may be None if the file states them. With `check`, they must
    agree with the file's header and give a spectrum not absurdly far from the CMB's.
    """
    file = read_multipoles(
        path,
        key="spectrum",
        lmax=lmax,
        column=column,
        first_ell=first_ell,
        obvious=_SPECTRUM_COLUMN,
        starts_at_zero=lambda values: (np.abs(values[:3]) > 0).tolist() == [False, False, True],
    )
    (negative,) = np.nonzero(file.values[2 : lmax + 1] < 0)
    if negative.size:
        raise InputError(
            f"{file.label} has negative power at ℓ = {negative[0] + 2}. "
            "Give a theory spectrum, not a measured one, and check spectrum.column."
        )
    kind = _kind(file, kind, check=check)
    power = file.values[2:] * _unit_factor(file, unit, check=check)
    factor = dl_per_cl(len(file.values) - 1)[2:]
    cl = power / factor if kind == "dl" else power
    if check:
        _check_plausible(cl * factor, kind, file.label)
    cl = np.concatenate([[0, 0], cl])[: lmax + 1]
    if cl.any() and not cl[-1]:
        log.warning("%s has no power above ℓ = %d.", file.label, np.flatnonzero(cl)[-1])
    return cl


def read_beam(
    path: Path, *, lmax: int, column: str | int | None = None, first_ell: int | None = None
) -> Floats:
    """The beam's amplitude B_ℓ, of shape (lmax + 1,), continued flat to ℓ = 0."""
    file = read_multipoles(
        path,
        key="beam",
        lmax=lmax,
        column=column,
        first_ell=first_ell,
        obvious=_BEAM_COLUMN,
        starts_at_zero=_beam_starts_at_zero,
    )
    if find_columns([file.name], "b(l|ell|eam)(2|sq|squared|²)"):
        raise InputError(f"{file.label} holds {file.name}. Give its square root, the amplitude.")
    beam = file.values.copy()
    for ell in (1, 0):
        # Some files hold zeros in place of the monopole and dipole.
        if not np.isfinite(beam[ell]) or beam[ell] == 0:
            beam[ell] = beam[ell + 1]
    if abs(beam[0] - 1) > 0.1:
        raise InputError(
            f"{file.label} starts at {beam[0]:g}, but a beam B_ℓ is near 1 at low ℓ. "
            "Normalise it, or choose another beam.column."
        )
    return beam[: lmax + 1]


def read_window_table(path: Path) -> tuple[Floats, Floats]:
    """Angles from the patch's centre in degrees, increasing from 0, and the weight at each."""
    table = read_table(path)
    if len(table.values) != 2 or table.values.shape[1] < 2 or not np.isfinite(table.values).all():
        raise InputError(
            f"{path} is not a window. Give two or more rows of two numbers: angle and weight."
        )
    angle = 1 if find_columns(table.names, "w|weights?|window") == [0] else 0
    heading = f"{table.names[angle]} {table.units[angle]}"
    factors = _angle_units(heading) or _angle_units(table.notes) or [1.0]
    if len(factors) > 1:
        raise InputError(
            f"The header of {path} names several units of angle. "
            "Head the columns like 'theta[deg] weight'."
        )
    theta, weight = table.values[angle] * factors[0], table.values[1 - angle]
    if theta[0] != 0 or np.any(np.diff(theta) <= 0) or theta[-1] > 180.01:
        raise InputError(
            f"The angles in {path} must increase from 0 to at most 180°. "
            "If they are not in degrees, head the columns like 'theta[arcmin] weight'."
        )
    if weight.min() < 0 or not weight.any():
        raise InputError(f"The weights in {path} must be 0 or more, and not all 0.")
    return np.minimum(theta, 180), weight


def _kind(file: Multipoles, given: str | None, *, check: bool) -> str:
    stated = None
    # A formula outranks the column's name, since D_ℓ is often loosely called C_ℓ.
    if re.search(r"(l|ℓ)\W*\(\W*(l|ell|ℓ) ?\+ ?1\).*2\W*(pi|π)", file.notes.lower()):
        stated = "dl"
    else:
        for kind in ("dl", "cl"):
            if find_columns([file.name], f"(tt)?{kind[0]}(l|ell)(tt)?{_UNIT_SUFFIX}"):
                stated = kind
    if check and given and stated and given != stated:
        raise InputError(
            f"The header of {file.label} says {stated}, but spectrum.kind is {given}. "
            f"Correct the key, {_CHECK_OFF}."
        )
    if settled := given or stated:
        return settled
    raise InputError(
        f"{file.label} does not say whether it holds C_ℓ or D_ℓ = ℓ(ℓ+1)C_ℓ/2π. "
        "Set spectrum.kind to cl or dl (CAMB and Planck text files hold dl, in uK2)."
    )


def _unit_factor(file: Multipoles, given: str | None, *, check: bool) -> float:
    stated = units.microkelvin_power(file.unit)
    if not stated:
        words = re.split(r"[\s,;:=]+", re.sub(r"(?i)(mu|micro|milli) +K", r"\1K", file.notes))
        words.append(file.name.rpartition("_")[2])
        found = {units.microkelvin_squared(word.strip("\"'.")) for word in words} - {None}
        stated = found.pop() if len(found) == 1 else None
    if given is None:
        if stated:
            return stated
        raise InputError(
            f"{file.label} does not state its unit. Set spectrum.unit to {_UNIT_CHOICES}."
        )
    factor = units.microkelvin_power(given)
    if not factor:
        raise InputError(f"spectrum.unit is {given!r}. Use {_UNIT_CHOICES}.")
    if check and stated and stated != factor:
        raise InputError(
            f"The header of {file.label} states a unit of {stated:g} µK², but spectrum.unit is "
            f"{given}. Remove the key, {_CHECK_OFF}."
        )
    return factor


def _check_plausible(dl: Floats, kind: str, label: str) -> None:
    """Refuse a D_ℓ (µK², from ℓ = 2) that looks like the CMB with the wrong kind or unit."""
    ell = np.arange(2, len(dl) + 2)
    usable = np.isfinite(dl) & (dl > 0)
    low = usable & (ell <= 100)
    if np.count_nonzero(low) > 2:
        slope = np.polyfit(np.log(ell[low] + 0.5), np.log(dl[low]), 1, w=ell[low] ** -0.5)[0]
        other, sign = ("cl", 1) if kind == "dl" else ("dl", -1)
        plateau = np.median((dl * dl_per_cl(len(dl) + 1)[2:] ** sign)[low][:30])
        if -sign * slope > _STEEP_SLOPE and _PLATEAU_UK2[0] < plateau < _PLATEAU_UK2[1]:
            raise InputError(
                f"Read as {kind}, {label} gives D_ℓ ∝ ℓ^{slope:.1f}; read as {other} it looks like "
                f"the CMB. Set spectrum.kind to {other}, {_CHECK_OFF}."
            )
    peak = dl[usable & (ell <= 1000)].max(initial=0)
    if not _PEAK_UK2[0] < peak < _PEAK_UK2[1]:
        raise InputError(
            f"{label} gives a peak D_ℓ of {peak:.2g} µK², where the CMB has about 5700. "
            f"Correct spectrum.unit and spectrum.kind, {_CHECK_OFF}."
        )


def _beam_starts_at_zero(beam: Floats) -> bool:
    """1 − B_ℓ grows as ℓ(ℓ+1), so it triples from the second value to the third."""
    if len(beam) < 3:
        return False
    second, third = 1 - beam[1:3]
    return bool(not beam[:2].any() or (beam[0] == 1 and abs(third - 3 * second) < 0.1 * second))


def _angle_units(text: str) -> list[float]:
    """Degrees per unit, for each unit of angle that the text names."""
    return [
        factor
        for word, factor in _DEGREES_PER.items()
        if re.search(f"(?<![a-z])({word})(?![a-z])", text.lower())
    ]
