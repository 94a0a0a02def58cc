"""A function of ℓ that has one form for temperature and one for polarisation."""

from collections.abc import Sequence

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.columns import find_columns, list_columns
from gaborcl._io.multipole_file import MultipoleFile
from gaborcl._types import Floats

_POLARISATION = "ee?|p|pp|pol|polari[sz]ation|gradient"
_B_MODES = "bb?|curl"


def wanted_columns(column: str | int | Sequence[str | int] | None) -> list[str | int]:
    """The config's `column`, which may be one, several or none, as a list."""
    if isinstance(column, str | int):
        return [column]
    return list(column or [])


def held_to(values: Floats, lmax: int) -> Floats:
    """Rows of a function of ℓ as (rows, lmax + 1). Past its end, it keeps its last value."""
    return values[:, np.minimum(np.arange(lmax + 1), values.shape[1] - 1)]


def spin_columns(
    file: MultipoleFile, wanted: Sequence[str | int], stokes: str, *, symbol: str, what: str
) -> list[int]:
    """The columns for spin 0 and spin 2: those `wanted`, or else the ones that their names tell.

    `symbol` is a pattern for what may start a name, and `what` is the function in words.
    """
    chosen = [file.choose(one, "") for one in wanted] or _by_name(file, stokes, symbol, what)
    return [chosen[0], chosen[-1]]


def _by_name(file: MultipoleFile, stokes: str, symbol: str, what: str) -> list[int]:
    names, values = file.table.names, file.table.values
    temperature = f"({symbol})?(tt?|temperature)|{symbol}"
    e_modes = find_columns(names, f"({symbol})?({_POLARISATION})")
    b_modes = find_columns(names, f"({symbol})?({_B_MODES})")
    if stokes == "I" or len(names) == 1:
        chosen = file.choose(None, temperature)
        of_temperature = chosen in find_columns(names, f"({symbol})?tt|temperature")
        if (of_temperature and "Q" in stokes) or (chosen in e_modes + b_modes and "I" in stokes):
            log.warning(
                "%s: column %s is read as the %s of %s. See %scolumn.",
                *(file.label, names[chosen], what, ", ".join(stokes), file.key),
            )
        return [chosen]
    if len(e_modes) != 1:
        problem = "has no column that is plainly that of Q and U"
    elif not np.allclose(values[b_modes], values[e_modes], rtol=1e-3, equal_nan=True):
        problem = "differs between E and B, but one function serves both"
    else:
        return [file.choose(None, temperature), *e_modes] if "I" in stokes else e_modes
    raise InputError(
        f"{file.label} {problem}. Set {file.key}column to one for all, or to two, for temperature "
        f"and polarisation, from: {list_columns(names)}."
    )
