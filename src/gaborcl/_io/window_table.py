"""Tabulated windows."""

import re
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError
from gaborcl._io.columns import find_columns
from gaborcl._io.text import read_table
from gaborcl._types import Floats

_DEGREES_PER = {
    r"deg(ree)?s?|°": 1.0,
    r"rad(ian)?s?": 180 / np.pi,
    r"a(rc)?[ _-]?min(ute)?s?": 1 / 60,
    r"a(rc)?[ _-]?sec(ond)?s?": 1 / 3600,
}


def read_window_table(path: Path) -> tuple[Floats, Floats]:
    """Angles from the patch's centre in degrees, increasing from 0, and the weight at each."""
    table = read_table(path)
    if len(table.values) != 2 or table.values.shape[1] < 2:
        raise InputError(
            f"{path} is not a window. Give two or more rows of two numbers: angle and weight."
        )
    if len(blank := np.flatnonzero(~np.isfinite(table.values).all(axis=0))):
        raise InputError(
            f"{path} lacks a finite value in row {blank[0] + 1} of its numbers. Fill it in."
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
    if theta[0] != 0:
        raise InputError(
            f"The first row of numbers in {path} is at {theta[0]:.6g}°. Start with a row at 0."
        )
    if np.any(np.diff(theta) <= 0) or theta[-1] > 180.01:
        raise InputError(
            f"The angles in {path} must increase from 0 to at most 180°. "
            "If they are not in degrees, head the columns like 'theta[arcmin] weight'."
        )
    if weight.min() < 0 or not weight.any():
        raise InputError(f"The weights in {path} must be 0 or more, and not all 0.")
    return np.minimum(theta, 180), weight


def _angle_units(text: str) -> list[float]:
    """Degrees per unit, for each unit of angle that the text names."""
    return [
        factor
        for word, factor in _DEGREES_PER.items()
        if re.search(f"(?<![a-z])({word})(?![a-z])", text.lower())
    ]
