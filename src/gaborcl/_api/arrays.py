"""The user's numbers and arrays, in the library's units and shapes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaborcl._errors import InputError
from gaborcl._io import units
from gaborcl._io.map_file import scaled_unseen
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._io.spectrum_checks import check_level, likely_kind, physical
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.quantities import in_unit
from gaborcl._types import Floats, Ints

_CHECK_OFF = "or pass check=False if it is meant"


def check_choice(name: str, value: object, choices: Any) -> None:
    if not isinstance(value, str) or value not in choices:
        *others, last = choices
        raise InputError(f"{name} is {value!r}. Choose {', '.join(others)} or {last}.")


def checked_lmax(lmax: object) -> int:
    if not isinstance(lmax, int | np.integer) or lmax < 2:
        raise InputError(f"lmax is {lmax!r}. Give an integer of 2 or more.")
    return int(lmax)


def numbers(values: Any, name: str) -> Floats:
    """A masked array of real numbers, without any unit, and not copied if it can be helped."""
    try:
        if isinstance(values, list | tuple) and values and np.ndim(values[0]):
            return np.ma.stack([numbers(row, name) for row in values])
        array: Floats = np.ma.asarray(getattr(values, "value", values))
        if array.dtype.kind in "biuf":
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not a number or an array of real numbers. Give one of those.")


def floats_in(values: Any, unit: str, name: str) -> Floats:
    """A copy as floats, with NaN where it is masked. A quantity is converted to `unit`."""
    return np.ma.filled(numbers(in_unit(values, unit, name), name).astype(float), np.nan)


def stated_scale(values: Any, name: str, power: int = 1) -> float | None:
    """The factor from a quantity's unit to µK to the `power`; None if it is no quantity."""
    if isinstance(values, list | tuple):
        scales = {stated_scale(row, name, power) for row in values}
        if len(scales) > 1:
            raise InputError(f"The parts of {name} have different units. Convert them to one.")
        return next(iter(scales), None)
    if getattr(values, "unit", None) is None:
        return None
    # By its spelling, since PySM's K_CMB does not convert to astropy's K.
    unit = units.parse(str(values.unit))
    if unit is None or unit.power != power:
        raise InputError(
            f"{name} is in {str(values.unit) or 'no unit'}. Give it in thermodynamic K, mK or uK"
            f"{', squared' if power == 2 else ''}."
        )
    return float(unit.microkelvin**power)


def at_pixels(
    values: Any, name: str, order: PixelOrder, pixels: Ints, rows: tuple[int, ...]
) -> Floats:
    """Whole maps at the `pixels`, (rows, pixels), with NaN where they are masked, UNSEEN or
    outside an image. A number is one row. `rows` are the numbers of maps that are accepted.
    """
    array, places, axes = numbers(values, name), order.places(pixels), len(order.shape)
    if array.ndim == 0 and 1 in rows:
        return np.full((1, len(pixels)), float(array))
    has_shape = array.ndim <= axes + 1 and array.shape[-axes:] == order.shape
    if not has_shape or array.size // order.size not in rows:
        count = " or ".join(map(str, rows))
        maps = "1 map" if count == "1" else f"{count} maps"
        size = " × ".join(map(str, order.shape))
        raise InputError(
            f"{name} has shape {array.shape}. Give {maps} of {size} pixels, for {order.geometry}."
        )
    index: Any = (..., *np.unravel_index(places.clip(0), order.shape))
    picked = np.ma.filled(np.atleast_2d(array[index]).astype(float), np.nan)
    return np.where((places >= 0) & np.isfinite(picked) & ~scaled_unseen(picked), picked, np.nan)


def _named_spectra(cl: ArrayLike | Mapping[str, ArrayLike], stokes: str) -> dict[str, Floats]:
    names = SPECTRA[stokes]
    if isinstance(cl, Mapping):
        given = {str(name).upper(): row for name, row in cl.items()}
        needed = [name for name in ("TT", "EE") if name in names]
        if not set(needed) <= set(given) <= set(SPECTRA["IQU"]):
            raise InputError(
                f"cl has {', '.join(given)}. Give {' and '.join(needed)}, and no names but "
                f"{', '.join(SPECTRA['IQU'])}."
            )
        rows = {name: _in_uk2(row) for name, row in given.items() if name in names}
    else:
        array = np.atleast_2d(_in_uk2(cl))
        if len(array) != len(names):
            raise InputError(
                f"cl has shape {array.shape}, but stokes {stokes} needs a row for each of "
                f"{', '.join(names)}. Codes differ in their order, so a dict by name is safest."
            )
        rows = dict(zip(names, array, strict=True))
    shapes = {row.shape for row in rows.values()}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1 or shape[0] < 3:
        raise InputError("cl must hold spectra of one length, each from ℓ = 0 to at least 2.")
    return rows


def _in_uk2(values: Any) -> Floats:
    scale = stated_scale(values, "cl", 2) or 1.0
    return np.asarray(np.ma.filled(numbers(values, "cl").astype(float), np.nan) * scale)


def spectra(cl: ArrayLike | Mapping[str, ArrayLike], stokes: str, *, check: bool) -> Floats:
    """C_ℓ in µK², (spectra, ℓ), after the checks that a spectrum file gets."""
    rows = _named_spectra(cl, stokes)
    for row in rows.values():
        row[:2] = 0
    first = rows[SPECTRA[stokes][0]]
    if not (np.isfinite(list(rows.values())).all() and first.any() and first.min() >= 0):
        raise InputError("cl must be finite, and its first spectrum not negative and not all zero.")
    cure = f"Give theory spectra in the order {', '.join(SPECTRA[stokes])}, or a dict by name."
    result = physical(rows, stokes, len(first), "cl", cure)
    if check:
        if likely_kind(rows, "cl") == "dl":
            raise InputError(f"cl looks like the CMB's D_ℓ = ℓ(ℓ+1)C_ℓ/2π. Give C_ℓ, {_CHECK_OFF}.")
        check_level(rows, "cl", f"Give C_ℓ in µK², {_CHECK_OFF}.")
    return result
