"""Band-passes: a channel's response to intensity, against the frequency in GHz."""

import re
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.columns import Table, choose_column, find_columns, noted_unit
from gaborcl._io.streams import file_label
from gaborcl._io.text import read_table
from gaborcl._survey.seds import HIGHEST_GHZ, Passband, trapezoid_widths
from gaborcl._types import Floats

_FREQUENCY = "(nu|ν|f|freq|frequency|frequencies)([kmgt]?hz)?"
_FREQUENCY_WORD = "nu|ν|freq|frequency|frequencies|[kmgt]?hz"
_WEIGHT = "b|bnu|t|tau|weights?|trans|transmission|response|bandpass|passband"
_COUNTER = "i|n|no|id|idx|index|row|chan|channel|bin|sample"
_OTHER_UNIT = r"[kmt]?hz|wave(number|length)s?|lambda|i?cm|[mµμu]m|microns?"
# Words of a header that give its table another unit, unlike "the 2 mm band" or "from cm-1".
_STATED_UNIT = re.compile(
    r"(?<!from )\b(wave(number|length)s?\b(?!\s*[:=~]?\s*\d)|icm\b|1/cm|cm\W{0,3}[-⁻][1¹])"
    r"|(\bin\s+|units?\s*[:=]\s*|[\[(])([kmt]?hz|[cmµμu]m|microns?)(?![\w-])",
    re.IGNORECASE,
)
_GHZ_AS_UNIT = re.compile(r"(?<!\d)(?<!\d[ -])ghz", re.IGNORECASE)
_DECIBELS = "db|decibels?"
# A first row whose frequency is no number passes for a header, though it ends in a weight.
_FAULTY_ROW = re.compile(r"(\d.*\s|[\t,;|!?]\s*)[-+]?\d*\.\d+([eE][-+]?\d+)?\s*$")
_LOWEST_GHZ = 1.0
# Measured weights scatter below zero, by no more than this share of those above it.
_MOST_NEGATIVE = 0.1
# The share of ∫b dν that may be cut off above HIGHEST_GHZ. Dust is at most 100 times as intense
# there as at 100 GHz, so that changes it by under 0.1%.
_FAINT_TAIL = 1e-5


def read_bandpass(
    path: Path, *, column: str | int | None = None, key: str = "bandpass."
) -> tuple[Floats, Floats]:
    """Increasing frequencies in GHz, and the weight at each."""
    label, table = file_label(path, key), read_table(path)
    if len(table.values) < 2:
        raise InputError(
            f"{label} is not a band-pass. Give rows of two numbers: frequency in GHz and weight."
        )
    frequency = _frequency_column(table, label)
    _check_unit(table, frequency, label)
    weight = _weight_column(table, frequency, column, label, key)
    if _FAULTY_ROW.search(last := table.notes.rpartition("\n")[2]):
        log.warning("%s: %r is read as a header, not as a row of numbers.", label, last[:40])
    return checked_bandpass(table.values[frequency], table.values[weight], label)


def checked_bandpass(ghz: Floats, weights: Floats, name: str) -> tuple[Floats, Floats]:
    """The rows that count, by increasing frequency, once they are known to be a band in GHz."""
    finite = np.isfinite(ghz) & np.isfinite(weights)
    if not finite.all():
        raise InputError(
            f"{name} lacks a finite value in row {finite.argmin() + 1} of its numbers. Fill it in."
        )
    if (np.diff(ghz) < 0).all():
        ghz, weights = ghz[::-1], weights[::-1]
    if ghz[0] < 0 or (np.diff(ghz) <= 0).any():
        raise InputError(
            f"The frequencies in {name} are negative, repeated or out of order. Put them before "
            "the weights, in order, each once."
        )
    # The weight of ν = 0 counts for nothing, since it is multiplied by ν².
    ghz, weights = ghz[ghz > 0], weights[ghz > 0]
    _check_values(ghz, weights, name)
    ghz, weights = ghz[ghz <= HIGHEST_GHZ], weights[ghz <= HIGHEST_GHZ]
    # One zero at each end keeps the integral as it is.
    first, last = np.flatnonzero(weights)[[0, -1]]
    kept = slice(max(first - 1, 0), last + 2)
    return ghz[kept], weights[kept]


def one_frequency(ghz: float, name: str) -> Passband:
    """The band-pass of a channel that states only its frequency."""
    if ghz < _LOWEST_GHZ:
        log.warning("%s is %g, as if it were in THz, but it is read as GHz.", name, ghz)
    return Passband.at(ghz)


def _runs_one_way(values: Floats) -> bool:
    """Whether a column rises or falls as frequencies do, but for a few faulty rows."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(10 * min(rises, falls) < max(rises, falls))


def _counts_rows(values: Floats) -> bool:
    # Fewer rows may be a ramp by chance.
    return bool(len(values) > 3 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _heading(table: Table, column: int) -> str:
    return f"{table.names[column]} {table.units[column]}"


def _word(pattern: str, text: str) -> str | None:
    """The first whole word of `text` that matches, in any letter case."""
    found = re.search(rf"(?<![^\W\d_])({pattern})(?![^\W\d_])", text, re.IGNORECASE)
    return found[0] if found else None


def _frequency_column(table: Table, label: str) -> int:
    """The column that is named as the frequency, or headed like one, or else the first."""
    if named := find_columns(table.names, _FREQUENCY):
        return named[0]
    # A title such as "150 GHz" passes for two headings, so the numbers must bear a heading out.
    ordered = [n for n, values in enumerate(table.values) if _runs_one_way(values)]
    headed = [n for n in ordered if _word(_FREQUENCY_WORD, _heading(table, n))]
    if len(headed) > 1:
        raise InputError(
            f"{label} has several columns that could be the frequencies. Head theirs nu[GHz]."
        )
    if headed:
        return headed[0]
    if _counts_rows(table.values[0]) and (
        len(ordered) > 1 or find_columns(table.names[:1], _COUNTER)
    ):
        raise InputError(
            f"The first column of {label} counts the rows. Remove it, or head the frequencies' "
            "column nu[GHz]."
        )
    return 0


def _weight_column(
    table: Table, frequency: int, wanted: str | int | None, label: str, key: str
) -> int:
    others = [n for n in range(len(table.names)) if n != frequency]
    names = [table.names[n] for n in others]
    obvious = find_columns(names, _WEIGHT)
    weight = others[choose_column(names, wanted, obvious=obvious, label=label, key=key)]
    if _counts_rows(table.values[weight]):
        raise InputError(
            f"The column of {label} that would be the weights counts the rows. Add the weights, or "
            f"choose them with {key}column."
        )
    if _word(_DECIBELS, f"{_heading(table, weight)} {noted_unit(table)}"):
        raise InputError(f"{label} has weights in dB. Give 10^(dB/10).")
    return weight


def _check_unit(table: Table, frequency: int, label: str) -> None:
    """Refuse frequencies that their heading, or else the header, puts in another unit."""
    heading = _heading(table, frequency)
    if _GHZ_AS_UNIT.search(heading):
        return
    if unit := _word(_OTHER_UNIT, heading):
        raise InputError(f"{label} has a column of {unit}. Convert it to frequencies in GHz.")
    if stated := _STATED_UNIT.search(table.notes):
        raise InputError(
            f"{label} has {stated[0].lstrip('[(')!r} in its header, but a band-pass is read in "
            "GHz. Convert its frequencies (1 cm⁻¹ is 29.979 GHz), and head their column nu[GHz]."
        )
    if not _GHZ_AS_UNIT.search(table.notes) and (unit := _word(_OTHER_UNIT, table.notes)):
        log.warning("%s has %s in its header, but its frequencies are read as GHz.", label, unit)


def _check_values(ghz: Floats, weights: Floats, name: str) -> None:
    if not weights.any():
        raise InputError(f"{name} has no weight at any frequency. Give weights above 0.")
    positive, negative = weights.clip(min=0), -weights.clip(max=0)
    if negative.sum() > _MOST_NEGATIVE * positive.sum():
        raise InputError(f"{name} has negative weights. If they are in dB, give 10^(dB/10).")
    centre = np.average(ghz, weights=positive)
    if not _LOWEST_GHZ <= centre <= HIGHEST_GHZ:
        likely = "THz" if centre < _LOWEST_GHZ else "Hz or MHz"
        raise InputError(
            f"{name} is centred on {centre:.3g}, as if it were in {likely}. Give its frequencies "
            "in GHz, before the weights."
        )
    areas = np.abs(weights) * trapezoid_widths(ghz)
    if (tail := areas[ghz > HIGHEST_GHZ].sum() / areas.sum()) > _FAINT_TAIL:
        raise InputError(
            f"{name} has {tail:.2g} of its weight above {HIGHEST_GHZ:g} GHz, where no model of the "
            "foregrounds holds. Remove those rows, or check that the frequencies are in GHz."
        )
