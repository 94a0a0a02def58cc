"""Band-passes: a channel's response to intensity, against the frequency in GHz."""

import re
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.columns import Table, choose_column, find_columns
from gaborcl._io.streams import file_label
from gaborcl._io.text import read_table
from gaborcl._types import Floats

_FREQUENCY = "(nu|ν|f|freq|frequency|frequencies)?([kmgt]?hz)?"
_WEIGHT = "b|bnu|t|tau|weights?|trans|transmission|response|bandpass|passband"
_OTHER_UNIT = r"[kmt]?hz|wave(number|length)s?|lambda|i?cm|[mµμu]m|microns?"
_DECIBELS = "db|decibels?"
# A first row whose frequency is no number passes for a header, though it ends in a weight.
_FAULTY_ROW = re.compile(r"(\d.*\s|[\t,;|!?]\s*)[-+]?\d*\.\d+([eE][-+]?\d+)?\s*$")
# A band that sees the CMB is centred within these, and has no weight above the second.
_LOWEST_GHZ, _HIGHEST_GHZ = 1.0, 5000.0
# Measured weights scatter below zero, by no more than this share of those above it.
_MOST_NEGATIVE = 0.1


def read_bandpass(
    path: Path, *, column: str | int | None = None, key: str = "bandpass."
) -> tuple[Floats, Floats]:
    """Increasing frequencies in GHz, and the weight at each."""
    label, table = file_label(path, key), read_table(path)
    if len(table.values) < 2:
        raise InputError(
            f"{label} is not a band-pass. Give rows of two numbers: frequency in GHz and weight."
        )
    columns = _columns(table, column, label, key)
    _check_headings(table, columns, label)
    finite = np.isfinite(table.values[columns]).all(axis=0)
    if not finite.all():
        raise InputError(
            f"{label} lacks a finite value in row {finite.argmin() + 1} of its numbers. Fill it in."
        )
    ghz, weights = table.values[columns]
    if (np.diff(ghz) < 0).all():
        ghz, weights = ghz[::-1], weights[::-1]
    if ghz[0] < 0 or (np.diff(ghz) <= 0).any():
        raise InputError(
            f"The frequencies in {label} are negative, repeated or out of order. Put them in the "
            "first column, in order, each once."
        )
    # The weight of ν = 0 counts for nothing, since it is multiplied by ν².
    ghz, weights = ghz[ghz > 0], weights[ghz > 0]
    _check_values(ghz, weights, label)
    # One zero at each end keeps the integral as it is.
    first, last = np.flatnonzero(weights)[[0, -1]]
    kept = slice(max(first - 1, 0), last + 2)
    return ghz[kept], weights[kept]


def _columns(table: Table, wanted: str | int | None, label: str, key: str) -> list[int]:
    """The numbers of the frequencies' column and of the weights'."""
    named = [n for n in find_columns(table.names, _FREQUENCY) if table.names[n]]
    frequency = named[0] if named else 0
    others = [n for n in range(len(table.names)) if n != frequency]
    names = [table.names[n] for n in others]
    obvious = find_columns(names, _WEIGHT)
    return [frequency, others[choose_column(names, wanted, obvious=obvious, label=label, key=key)]]


def _word(pattern: str, text: str) -> str | None:
    """The first whole word of `text` that matches, in any letter case."""
    found = re.search(rf"(?<![^\W\d_])({pattern})(?![^\W\d_])", text, re.IGNORECASE)
    return found[0] if found else None


def _check_headings(table: Table, columns: list[int], label: str) -> None:
    frequency, weight = (f"{table.names[n]} {table.units[n]}" for n in columns)
    if unit := _word(_OTHER_UNIT, frequency):
        raise InputError(f"{label} has a column of {unit}. Convert it to frequencies in GHz.")
    if _word(_DECIBELS, weight):
        raise InputError(f"{label} has weights in dB. Give 10^(dB/10).")
    if _FAULTY_ROW.search(last := table.notes.rpartition("\n")[2]):
        log.warning("%s: %r is read as a header, not as a row of numbers.", label, last[:40])
    if not _word("ghz", table.notes) and (unit := _word(_OTHER_UNIT, table.notes)):
        log.warning("%s has %s in its header, but its frequencies are read as GHz.", label, unit)


def _check_values(ghz: Floats, weights: Floats, label: str) -> None:
    positive, negative = weights.clip(min=0), -weights.clip(max=0)
    if not weights.any():
        raise InputError(f"{label} has no weight at any frequency. Give weights above 0.")
    if negative.sum() > _MOST_NEGATIVE * positive.sum():
        raise InputError(f"{label} has negative weights. If they are in dB, give 10^(dB/10).")
    centre = np.average(ghz, weights=positive)
    if not _LOWEST_GHZ <= centre <= _HIGHEST_GHZ:
        likely = "THz" if centre < _LOWEST_GHZ else "Hz or MHz"
        raise InputError(
            f"{label} is centred on {centre:.3g}, as if it were in {likely}. Give its frequencies "
            "in GHz, in the first column."
        )
    if weights[ghz > _HIGHEST_GHZ].any():
        raise InputError(
            f"{label} has weight above {_HIGHEST_GHZ:g} GHz, where no model of the foregrounds "
            "holds. Remove those rows, or check that the frequencies are in GHz."
        )
