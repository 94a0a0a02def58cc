"""Thermodynamic temperature units and their powers, as headers and people spell them."""

import math
import re
import unicodedata
from typing import NamedTuple

T_CMB_UK = 2.7255e6

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "mu": 1.0, "micro": 1.0, "n": 1e-3}
_UNIT = f"(1?/|inv(?:erse)?|per)?({'|'.join(_PREFIXES)})k(?:elvins?)?(-?[12]|sq|squared)?"
_RADIANS = {"arcmin": math.pi / 10800, "amin": math.pi / 10800, "deg": math.pi / 180, "rad": 1.0}
_ANGLE = rf"[.·×]?(?:({'|'.join(_RADIANS)})(2?)|sr)[.·×]?"


class Unit(NamedTuple):
    """(`microkelvin` µK) to the `power`."""

    microkelvin: float
    power: int


def parse(spelling: str) -> Unit | None:
    """A unit such as ``K_CMB``, ``mK^2`` or ``1/uK2``, or None if it is not recognised.

    ``dimensionless`` is (ΔT/T)², as CLASS writes it.
    """
    bare = _bare(spelling)
    if bare == "dimensionless":
        return Unit(T_CMB_UK, 2)
    if not (match := re.fullmatch(_UNIT, bare)):
        return None
    power = 2 if "sq" in (match[3] or "") else int(match[3] or 1)
    return Unit(_PREFIXES[match[2]], -power if match[1] else power)


def microkelvin(spelling: str) -> float | None:
    """The factor from a temperature unit to µK, or None if it is not one."""
    unit = parse(spelling)
    return unit.microkelvin if unit and unit.power == 1 else None


def microkelvin_squared(spelling: str) -> float | None:
    """The factor from a squared temperature unit to µK², or None if it is not one."""
    unit = parse(spelling)
    return unit.microkelvin**2 if unit and unit.power == 2 else None


def microkelvin_power(spelling: str) -> float | None:
    """As `microkelvin_squared`, where a plain temperature unit can only mean its square."""
    plain = microkelvin(spelling)
    return plain**2 if plain else microkelvin_squared(spelling)


def noise_power(spelling: str) -> float | None:
    """The factor to µK² sr from a unit such as ``uK^2``, ``uK2 arcmin2`` or ``(uK-arcmin)^2``, or
    None if it is not one.
    """
    bare = _bare(spelling)
    angle, temperature = re.search(_ANGLE, bare), re.sub(_ANGLE, "", bare, count=1)
    if not (angle and angle[1]):
        return microkelvin_squared(temperature)
    factor = microkelvin_power(temperature) if angle[2] else None
    return factor and factor * _RADIANS[angle[1]] ** 2


def has_temperature(spelling: str) -> bool:
    """Whether this is some power of a temperature of any kind, alone or times an angle."""
    return bool(re.fullmatch(_UNIT, re.sub(f"{_ANGLE}|rj", "", _bare(spelling))))


def needs_frequency(spelling: str) -> bool:
    """Whether this is a brightness, whose conversion to temperature depends on the band."""
    return bool(re.search("rj|rayleigh|ant|bright|jy|jansky", _bare(spelling)))


def is_depth(spelling: str) -> bool:
    """Whether this is a temperature times an angle, such as µK·arcmin."""
    return bool(re.search(r"k\W?-?2?\W?(arcmin|amin|arcsec|deg|rad|sr|['′])", _bare(spelling)))


def _bare(spelling: str) -> str:
    # NFKC makes one letter of the micro sign and mu, and a digit of a superscript.
    text = unicodedata.normalize("NFKC", spelling).lower().replace("μ", "u").replace("−", "-")
    # TOAST writes a quantity of 1.0 in place of a unit.
    text = re.sub(r"^\s*1\.0*\s+", "", text)
    words = r"\\(?:mathrm|rm|text)|cmb|thermo(?:dynamic)?"
    return re.sub(r"-(?!\d)", "", re.sub(words + r"|[\s_,^*$\\(){}\[\]]", "", text))
