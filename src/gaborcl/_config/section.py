"""What every section of the config shares: how values may be typed, and how keys combine."""

import difflib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator


def nearest(word: str, choices: Iterable[str]) -> str:
    """A cure for a misspelt word."""
    known = list(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."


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


def _column(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: list[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _home(path: Path) -> Path:
    return path.expanduser()


AS_WHOLE = BeforeValidator(_whole)
AS_NUMBER = BeforeValidator(_number)
ANY_CASE = BeforeValidator(_lower)
ONE_OR_MORE = BeforeValidator(_listed)
DISTINCT = AfterValidator(_distinct)
Column = Annotated[int | str, BeforeValidator(_column)]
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
        given = [key for key in keys if key in self.model_fields_set]
        if len(given) != 1:
            found = f"has both {' and '.join(given)}" if given else "is incomplete"
            raise ValueError(f"{found}. Give exactly one of: {', '.join(keys)}.")
        return given[0]

    def _takes(self, form: str, *, needs: str = "", allows: str = "") -> None:
        """Check the keys of one form of the section. Keys are separated by spaces."""
        for key in needs.split():
            if key not in self.model_fields_set:
                raise ValueError(f"{form} needs {key}. Add it.")
        for key in sorted(self.model_fields_set - {*needs.split(), *allows.split()}):
            raise ValueError(f"{key} does not go with {form}. Remove it.")
