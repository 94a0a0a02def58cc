"""The spectrum of noise, as N_ℓ over its white level: from that ratio, or from N_ℓ itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io import units
from gaborcl._io.by_spin import spin_columns, wanted_columns
from gaborcl._io.columns import find_columns, noted_unit
from gaborcl._io.multipole_file import open_multipoles
from gaborcl._survey.fields import fields
from gaborcl._types import Floats

_SYMBOL = "ratio|noise|n(l|ell)?"
_UNITS = "uK2, mK2, K2 or uK2 arcmin2"
# A white level agrees with the configured one if it is within this factor in power.
_AGREES = 2.0
# A ratio that stays this near 1 while ℓ grows by that factor is white there. An N_ℓ that only
# passes through 1 is steeper.
_NEAR_ONE, _LINGERS = 1.25, 1.5
# Any two of the units differ by 10⁶ or more.
_OTHER_UNIT = 1e5
_RISES = 10.0


@dataclass(frozen=True)
class NoisePower:
    """What turns a table of N_ℓ, or of ℓ(ℓ+1)N_ℓ/2π, into the ratio N_ℓ B_ℓ² / `white`.

    `white` is in µK² sr, for spins 0 and 2: (2,). `beam` is the B_ℓ (2, lmax + 1) that was divided
    out of the table, if any was.
    """

    kind: Literal["cl", "dl"]
    unit: str | None
    white: Floats
    beam: Floats | None


# What the user says that a table holds. With None, it must look like the ratio.
Declared = NoisePower | Literal["ratio"] | None


def read_noise_spectrum(
    path: Path,
    *,
    lmax: int,
    stokes: str = "I",
    declared: Declared = None,
    hdu: str | int | None = None,
    column: str | int | Sequence[str | int] | None = None,
    first_ell: int | None = None,
    key: str = "noise.spectrum.",
) -> Floats:
    """As `noise_ratio`, from a file that reaches `lmax`."""
    wanted = wanted_columns(column)
    file = open_multipoles(path, key=key, hdu=hdu, columns=wanted)
    chosen = spin_columns(file, wanted, stokes, symbol=_SYMBOL, what="noise")
    values = file.by_multipole(
        chosen, lmax=lmax, first_ell=first_ell, starts_at_zero=lambda _: False
    )
    headed = {file.table.units[n] or noted_unit(file.table) for n in chosen}
    stated = sorted(filter(units.has_temperature, headed))
    if len(stated) > 1:
        raise InputError(f"{file.label} mixes {' and '.join(stated)}. Convert them to one unit.")
    if all(find_columns([file.table.names[n]], ".*ratio.*") for n in chosen):
        declared = declared or "ratio"
    unit = stated[0] if stated else ""
    return noise_ratio(values, declared, stokes, name=file.label, key=key, stated_unit=unit)


def noise_ratio(
    values: Floats, declared: Declared, stokes: str, *, name: str, key: str, stated_unit: str = ""
) -> Floats:
    """N_ℓ over the white level (2, ℓ), from a table's `values` (2, ℓ) for spins 0 and 2.

    ℓ = 0 and 1 have that of ℓ = 2, and a spin that `stokes` lacks has that of the other.
    """
    spins = [fields(stokes)[0].spin_row, fields(stokes)[-1].spin_row]
    ell = np.maximum(np.arange(values.shape[1]), 2)
    values = values[spins][:, ell]
    if (values <= 0).any():
        row, at = np.argwhere(values <= 0)[0]
        raise InputError(
            f"{name} is {values[row, at]:g} at ℓ = {ell[at]}, but noise has power at "
            "every ℓ. Give values above 0, with the white part included."
        )
    if not isinstance(declared, NoisePower):
        _check_is_ratio(values, declared, name, key, stated_unit)
        return values
    white = declared.white[spins, None]
    if np.array_equal(values[0], values[1]) and white[0] != white[1]:
        raise InputError(
            f"{name} has one N_ℓ for I, Q and U, but by pol_ratio their noise differs. Give one "
            "for temperature and one for polarisation, or set pol_ratio to 1."
        )
    power = values * _unit_factor(declared.unit, stated_unit, name, key)
    if declared.kind == "dl":
        power *= 2 * np.pi / (ell * (ell + 1))
    ratio = power / white
    lowest = ratio.min(axis=1)
    _check_unit_suits(lowest, name, key)
    if declared.beam is not None:
        reach = min(ratio.shape[1], declared.beam.shape[1])
        ratio = ratio[:, :reach] * declared.beam[spins][:, ell[:reach]] ** 2
    _notice_doubts(ratio, np.minimum(lowest, ratio.min(axis=1)), name, key)
    return ratio


def _check_is_ratio(
    values: Floats, declared: Declared, name: str, key: str, stated_unit: str
) -> None:
    as_power = f"If it is N_ℓ itself, set {key}kind to cl, with unit and deconvolved."
    if stated_unit:
        raise InputError(f"{name} is in {stated_unit}, so it is no ratio. {as_power}")
    for row in values:
        if declared is None and not _looks_like_ratio(row):
            raise InputError(
                f"{name} runs from {row[2]:.3g} to {row[-1]:.3g} and does not level off at 1, as "
                f"N_ℓ over its white level would. {as_power} If it is that ratio, set kind to "
                "ratio."
            )


def _looks_like_ratio(values: Floats) -> bool:
    """Whether a function of ℓ comes down to about 1, tends to it, or stays there for a while."""
    if any(1 / _AGREES <= level <= _AGREES for level in (values.min(), _asymptote(values))):
        return True
    near_one = np.flatnonzero(np.abs(np.log(values)) < np.log(_NEAR_ONE))
    runs = np.split(near_one, np.flatnonzero(np.diff(near_one) > 1) + 1)
    return any(len(run) and run[-1] >= _LINGERS * max(run[0], 10) for run in runs)


def _asymptote(values: Floats) -> float:
    """The a of a + b/ℓ^slope through three multipoles an octave apart; NaN if none falls so."""
    quarter = (len(values) - 1) // 4
    first, second, third = values[[quarter, 2 * quarter, 4 * quarter]]
    fall, next_fall = first - second, second - third
    return float(third - next_fall**2 / (fall - next_fall)) if fall > next_fall > 0 else np.nan


def _unit_factor(configured: str | None, stated: str, name: str, key: str) -> float:
    """The factor to µK² sr, on which the table and the user agree."""
    if not (configured or stated):
        raise InputError(f"{name} does not state its unit. Set {key}unit to {_UNITS}.")
    factor = units.noise_power(configured or stated)
    in_header = units.noise_power(stated)
    if factor is None or (stated and in_header is None):
        raise InputError(
            f"{name} is in {stated or configured}, which is no thermodynamic power. Give N_ℓ, not "
            f"its square root, in {_UNITS}."
        )
    if in_header and not np.isclose(in_header, factor, atol=0):
        raise InputError(
            f"{name} says that it is in {stated}, but {key}unit is {configured}. Remove the key, "
            "or correct the header."
        )
    return factor


def _check_unit_suits(lowest: Floats, name: str, key: str) -> None:
    for times in lowest:
        if not 1 / _OTHER_UNIT < times < _OTHER_UNIT:
            raise InputError(
                f"{name} is at its lowest {times:.3g} times the power of the white noise. Correct "
                f"{key}unit, or the white level."
            )


def _notice_doubts(ratio: Floats, lowest: Floats, name: str, key: str) -> None:
    """Warn of an N_ℓ that may be right, but that is unlike the noise it was declared to be."""
    if unlike := [times for times in lowest if not 1 / _AGREES < times < _AGREES]:
        log.warning(
            "%s is at its lowest %.3g times the power of the white noise, and the curve is what "
            "counts. Check the white level, pol_ratio, the beam and %sdeconvolved.",
            *(name, unlike[0], key),
        )
    if (ratio[:, -1] > _RISES * ratio.min(axis=1)).any():
        log.warning(
            "%s rises at high ℓ, as if it were ℓ(ℓ+1)N_ℓ/2π or had a beam divided out, and the "
            "noise is taken to do so. Check %skind, deconvolved and the beam.",
            *(name, key),
        )
