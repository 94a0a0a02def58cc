"""What every section of the config shares: how values may be typed, and how keys combine."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    model_validator,
)

from gaborcl._io import units
from gaborcl._survey.seds import HIGHEST_GHZ

_FREE = ".inf"


class KeyProblem(ValueError):
    """What is wrong with a `key` below the section that finds it out. No `text`: it is missing."""

    def __init__(self, key: str, text: str | None) -> None:
        super().__init__(text)
        self.key, self.missing = key, text is None


@contextmanager
def problems_of(key: str) -> Iterator[None]:
    """Report what a check refuses as a problem of `key`."""
    try:
        yield
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None


def nearest(word: str, choices: Iterable[str]) -> str:
    """A cure for a misspelt word."""
    known = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return (
        f"Did you mean {known[close[0]]}?" if close else f"Use one of: {', '.join(known.values())}."
    )


def _number(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not a number. Write one like 15, 0.5 or 1e4, with no unit.")
    return number


def _whole(value: Any) -> int:
    if not isinstance(value, bool) and str(value).isdecimal():
        return int(value)
    if not (number := _number(value)).is_integer():
        raise ValueError(f"{value} is not a whole number. Round it.")
    return int(number)


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _upper_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if len(upper := {str(key).upper(): item for key, item in value.items()}) < len(value):
        raise ValueError("has a key twice, in different letter case. Keep one.")
    return upper


def _name_or_number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError(f"{value!r} is neither a name nor a number from 0. Give one of those.")
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: list[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _home(path: Path) -> Path:
    return path.expanduser()


def _known_unit(unit: str) -> str:
    if units.parse(unit) is None:
        raise ValueError(
            f"{unit!r} is not a known unit. Use K, mK or uK, or K2, mK2 or uK2 for a power."
        )
    return unit


def _in_ghz(frequency: float) -> float:
    if frequency > HIGHEST_GHZ:
        raise ValueError(f"{frequency:g} GHz is far above the CMB. Give it in GHz, not Hz or MHz.")
    return frequency


def _width(value: Any) -> float:
    if str(value).strip().lower().removeprefix("+") in (_FREE, "inf", "infinity"):
        return math.inf
    try:
        if not isinstance(value, bool) and float(value) >= 0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{value!r} is not a prior's width. Write one like 0.1, with 0 to fix the "
        f"parameter or {_FREE} to free it."
    )


def _for_json(width: float) -> float | str:
    """JSON has no infinity."""
    return _FREE if math.isinf(width) else width


def by_name(sections: Any, pattern: re.Pattern[str], rule: str) -> Any:
    """Sections under names that the user chose, as text. `rule` puts the `pattern` into words."""
    if not isinstance(sections, dict):
        return sections
    named: dict[str, Any] = {}
    for key, section in sections.items():
        name = str(key)
        if not pattern.fullmatch(name):
            raise ValueError(f"the name {name!r} is not allowed. {rule}, and use at most 32.")
        if name.casefold() in map(str.casefold, named):
            raise ValueError(f"has the name {name!r} twice, whatever its letter case. Rename one.")
        named[name] = {} if section is None else section
    return named


def _one_or_several(value: Any) -> str:
    return "<several>" if isinstance(value, list | tuple | dict | Section) else "<one>"


AS_WHOLE = BeforeValidator(_whole)
AS_NUMBER = BeforeValidator(_number)
ANY_CASE = BeforeValidator(_lower)
UPPER_KEYS = BeforeValidator(_upper_keys)
ONE_OR_MORE = BeforeValidator(_listed)
DISTINCT = AfterValidator(_distinct)
# Tells the forms of a key apart, so that a mistake is reported for the form that was meant.
BY_FORM, ONE, SEVERAL = Discriminator(_one_or_several), Tag("<one>"), Tag("<several>")

Number = Annotated[float, AS_NUMBER]
Positive = Annotated[float, Field(gt=0), AS_NUMBER]
NotNegative = Annotated[float, Field(ge=0), AS_NUMBER]
Width = Annotated[float, BeforeValidator(_width), PlainSerializer(_for_json, when_used="json")]
Gigahertz = Annotated[Positive, AfterValidator(_in_ghz)]
Count = Annotated[int, Field(ge=1), AS_WHOLE]
Index = Annotated[int, Field(ge=0), AS_WHOLE]
Multipole = Annotated[int, Field(ge=2), AS_WHOLE]
Unit = Annotated[str, AfterValidator(_known_unit)]
Ordering = Annotated[Literal["ring", "nested"], ANY_CASE]
Convention = Annotated[Literal["cosmo", "iau"], ANY_CASE]
Column = Annotated[int | str, BeforeValidator(_name_or_number)]
Columns = Annotated[
    Annotated[Column, ONE] | Annotated[list[Column], Field(min_length=1, max_length=3), SEVERAL],
    BY_FORM,
]
Hdu = Column
File = Annotated[Path, AfterValidator(_home)]


class Section(BaseModel):
    """A mapping in the config. Unknown keys are errors, and an empty value counts as absent."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {nearest(str(key), cls.model_fields)}")
        return {key: value for key, value in data.items() if value is not None}

    def _one_of(self, *keys: str) -> str:
        present = [key for key in keys if key in self.model_fields_set]
        if len(present) != 1:
            found = f"has both {' and '.join(present)}" if present else "is incomplete"
            raise ValueError(f"{found}. Give exactly one of: {', '.join(keys)}.")
        return present[0]

    def _takes(self, form: str, *, needs: str = "", allows: str = "") -> None:
        """Check the keys of one form of the section. Keys are separated by spaces."""
        for key in needs.split():
            if key not in self.model_fields_set:
                raise ValueError(f"{form} needs {key}. Add it.")
        if extra := self.model_fields_set - {*needs.split(), *allows.split()}:
            raise ValueError(f"{min(extra)} does not go with {form}. Remove it.")
