"""Thermodynamic temperature units, as headers and people spell them."""

import re
import unicodedata

T_CMB_UK = 2.7255e6

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "mu": 1.0, "micro": 1.0, "n": 1e-3}
_KELVIN = f"({'|'.join(_PREFIXES)})k(?:elvins?)?"


def microkelvin(spelling: str) -> float | None:
    """The factor from a unit such as ``K_CMB`` to µK, or None if it is not recognised."""
    match = re.fullmatch(_KELVIN, _bare(spelling))
    return _PREFIXES[match[1]] if match else None


def microkelvin_squared(spelling: str) -> float | None:
    """The factor from a unit such as ``mK^2`` to µK², or None if it is not recognised.

    ``dimensionless`` is (ΔT/T)², as CLASS writes it.
    """
    bare = _bare(spelling)
    if bare == "dimensionless":
        return T_CMB_UK**2
    match = re.fullmatch(_KELVIN + "(?:2|sq|squared)", bare)
    return _PREFIXES[match[1]] ** 2 if match else None


def microkelvin_power(spelling: str) -> float | None:
    """As `microkelvin_squared`, where a plain temperature unit can only mean its square."""
    plain = microkelvin(spelling)
    return plain**2 if plain else microkelvin_squared(spelling)


def needs_frequency(spelling: str) -> bool:
    """Whether this is a brightness, whose conversion to temperature depends on the band."""
    return bool(re.search("rj|rayleigh|ant|bright|jy|jansky", _bare(spelling)))


def _bare(spelling: str) -> str:
    # NFKC makes one letter of the micro sign and mu, and a digit of a superscript.
    text = unicodedata.normalize("NFKC", spelling).lower().replace("μ", "u")
    return re.sub(r"\\(?:mathrm|rm|text)|cmb|thermo(?:dynamic)?|[\s_,^*$\\(){}\[\]-]", "", text)
