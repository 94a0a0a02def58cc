"""Reading config files, and saying in one sentence what is wrong with them."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from gaborcl._config.schema import Config
from gaborcl._config.section import KeyProblem, nearest
from gaborcl._errors import InputError
from gaborcl._io.text import read_text

_MAX_DEPTH = 32
_MAX_VALUES = 2_000_000
_TOO_DEEP = (
    f"it is nested more than {_MAX_DEPTH} levels deep, which no key needs. "
    "Check its brackets, indentation and aliases."
)
_Section = TypeVar("_Section", bound=BaseModel)


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text for the schema: YAML would read 045 as 37 and 1e4 as a word."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for key, _ in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            if name in lines:
                raise InputError(
                    f"the key {name!r} appears twice, on lines {lines[name]} and {line}. Keep one."
                )
            lines[name] = line
        return node


def _check_size(data: Any, source: str) -> None:
    """Aliases can make a short file endless, so this walks it a level at a time."""
    level, count = [data], 0
    for _ in range(_MAX_DEPTH):
        nested = [item for item in level if isinstance(item, Mapping | list | tuple)]
        if (count := count + sum(map(len, nested))) > _MAX_VALUES:
            raise InputError(
                f"{source}: its aliases expand to over {_MAX_VALUES} values. Split it."
            )
        level = [
            x for item in nested for x in (item.values() if isinstance(item, Mapping) else item)
        ]
    if level:
        raise InputError(f"{source}: {_TOO_DEEP}")


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping in a YAML or JSON file."""
    text = read_text(path)
    try:
        data = yaml.load(text, _Loader)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''} is not valid YAML: "
            f"{getattr(error, 'problem', 'it holds a control character')}. "
            "Check the brackets, colons and indentation there, and use plain spaces, not tabs or "
            "no-break spaces."
        ) from None
    if not isinstance(data, dict):
        raise InputError(f"{path} holds no keys. Start from the file that `gaborcl init` writes.")
    _check_size(data, str(path))
    return data


def _merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(update, Mapping)):
        return update
    return {**base, **{key: _merged(base.get(key), value) for key, value in update.items()}}


def _sentence(error: Mapping[str, Any]) -> str:
    parts = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]]
    where = "".join(part for part in parts if not part.startswith((".<", ".[key]"))).lstrip(".")
    kind, value = error["type"], error["input"]
    if isinstance(problem := error.get("ctx", {}).get("error"), KeyProblem):
        where += f".{problem.key}"
        kind = "missing" if problem.missing else kind
    if kind == "missing":
        return f"{where} is missing. Add it."
    if kind == "value_error":
        cause = str(error["ctx"]["error"])
    elif kind == "literal_error":
        choices = re.findall(r"'(.*?)'", error["ctx"]["expected"])
        cause = f"{value!r} is not a choice. {nearest(str(value), choices)}"
    elif kind in ("model_type", "dict_type"):
        cause = f"{value!r} is not a set of keys. Write it as {{key: value, ...}}."
    else:
        shown = repr(value) if isinstance(value, str | int | float) else "this"
        cause = f"{shown} is not accepted. {error['msg'].replace('Input should', 'It should')}."
    return f"{where}: {cause}" if where else cause


def parse_config(data: Any, source: str = "config") -> Config:
    """The validated config; `source` names it in messages."""
    _check_size(data, source)
    return parse_section(Config, data, source)


def parse_section(section: type[_Section], data: Any, source: str) -> _Section:
    """The validated keys of a section, or one sentence on what is wrong with them."""
    try:
        return section.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {_sentence(error.errors()[0])}") from None


def load_config(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Config:
    """The config in `paths`, later files and then `overrides` updating earlier ones key by key."""
    data: Any = {}
    for update in [*map(read_yaml, paths), overrides or {}]:
        data = _merged(data, update)
    return parse_config(data, ", ".join(path.name for path in paths))
