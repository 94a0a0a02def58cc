"""The keys `splits` and `nulls`."""

import re
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from gaborcl._config.maps import Map
from gaborcl._config.section import AS_WHOLE, BY_FORM, ONE, SEVERAL, Index, by_name
from gaborcl._survey.splits import FEWEST_SPLITS, MOST_SPLITS

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_+-]{0,31}")
_NAME_RULE = "Start with a letter from A to Z or a digit, go on with those, _, + and -"
_RESERVED = ("all", "residuals")


def _check_count(count: int) -> int:
    if count < FEWEST_SPLITS:
        raise ValueError("one map has no other to be crossed with. Give two or more, or use map.")
    if count > MOST_SPLITS:
        raise ValueError(f"there are {count}, and the limit is {MOST_SPLITS}. Average some.")
    return count


def _as_section(value: Any) -> Any:
    return {"file": value} if isinstance(value, str | Path) else value


def _independent(maps: list[Map]) -> list[Map]:
    _check_count(len(maps))
    for (j, first), (k, second) in combinations(enumerate(maps), 2):
        if first.is_same_map(second):
            raise ValueError(
                f"numbers {j} and {k} are the same map, so their noise is not independent. List "
                "each once."
            )
    return maps


def _listed_unless_number(value: Any) -> Any:
    is_number = str(value).replace(".", "").isdecimal()
    return value if is_number or isinstance(value, list | tuple) else [value]


SplitsKey = Annotated[
    Annotated[
        Annotated[int, AS_WHOLE, AfterValidator(_check_count), ONE]
        | Annotated[
            list[Annotated[Map, BeforeValidator(_as_section)]],
            AfterValidator(_independent),
            SEVERAL,
        ],
        BY_FORM,
    ],
    BeforeValidator(_listed_unless_number),
]


def _two_groups(groups: list[list[int]]) -> list[list[int]]:
    named = [split for group in groups for split in group]
    if len(groups) != 2 or min(map(len, groups)) < 2 or len(set(named)) < len(named):
        raise ValueError(
            f"{groups} is not a null test. Write two groups like [[0, 1], [2, 3]], each of two "
            "splits or more, with none in both."
        )
    return groups


def _null_names(nulls: Any) -> Any:
    nulls = by_name(nulls, _NAME, _NAME_RULE)
    if isinstance(nulls, dict) and (taken := [x for x in nulls if x.lower() in _RESERVED]):
        raise ValueError(f"the name {taken[0]!r} stands for another row of the table. Rename it.")
    return nulls


Nulls = Annotated[
    dict[str, Annotated[list[list[Index]], AfterValidator(_two_groups)]],
    Field(max_length=200),
    BeforeValidator(_null_names),
]
