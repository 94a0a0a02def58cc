"""Named columns of numbers, and the choice of one of them.

In this package, `key` is what messages put before the name of an option: "map." for a section of
the config, and nothing for an argument in Python.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gaborcl._errors import InputError
from gaborcl._types import Floats


@dataclass(frozen=True)
class Table:
    """`values` has shape (columns, rows). A name or unit that the file omits is empty."""

    values: Floats
    names: Sequence[str]
    units: Sequence[str]
    notes: str = ""


def noted_unit(table: Table) -> str:
    """What a line of the header like "units = uK^2" says, if there is one."""
    found = re.search(r"\bunits?[ \t]*[:=](.*)", table.notes, re.IGNORECASE)
    return found[1].strip(" \t,;\"'") if found else ""


def find_columns(names: Sequence[str], pattern: str) -> list[int]:
    """The columns whose name, in lower case and without punctuation, matches `pattern`."""
    bare = (re.sub(r"[\W_]", "", name.lower().replace("ℓ", "l")) for name in names)
    return [number for number, name in enumerate(bare) if re.fullmatch(pattern, name)]


def has_column(names: Sequence[str], wanted: str | int) -> bool:
    """Whether `wanted` is one of the names, or the number of one."""
    return str(wanted).strip().lower() in {*map(str.lower, names), *map(str, range(len(names)))}


def list_columns(names: Sequence[str]) -> str:
    """The choices, for a message."""
    return ", ".join(f"{n} ({name})" if name else str(n) for n, name in enumerate(names[:20]))


def choose_column(
    names: Sequence[str], wanted: str | int | None, *, obvious: Sequence[int], label: str, key: str
) -> int:
    """The number of the `wanted` column, or else of the only or the only `obvious` one."""
    numbers = range(len(names))
    if wanted is None:
        found = [0] if len(names) == 1 else list(obvious)
        problem = "has several columns"
    else:
        text = str(wanted).strip().lower()
        named = [n for n in numbers if isinstance(wanted, str) and names[n].lower() == text]
        found = named or [n for n in numbers if str(n) == text]
        problem = f"has {'more than one' if found else 'no'} column {wanted!r}"
    if len(found) == 1:
        return found[0]
    raise InputError(f"{label} {problem}. Set {key}column to one of: {list_columns(names)}.")
