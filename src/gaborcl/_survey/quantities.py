"""Astropy quantities, converted without importing astropy."""

from typing import Any

from gaborcl._errors import InputError


def in_unit(value: Any, unit: str, name: str) -> Any:
    """A quantity as a number or array in `unit`. Anything else is taken to be in it already."""
    if isinstance(value, list | tuple):
        return type(value)(in_unit(item, unit, name) for item in value)
    if getattr(value, "unit", None) is None:
        return value
    try:
        return value.unit.to(unit, value.value)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is in {str(value.unit) or 'no unit'}, which cannot be converted. Give it in "
            f"{unit or 'no unit'}."
        ) from None


def store_degrees(frozen: object) -> None:
    """Replace the quantities among a frozen dataclass's angles by their values in degrees."""
    for name, value in vars(frozen).items():
        if name.endswith("_deg") or name in ("lon", "lat"):
            object.__setattr__(frozen, name, in_unit(value, "deg", name))
