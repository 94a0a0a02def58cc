"""A sweep, expanded into ordinary experiments."""

import copy
import itertools
import math
from dataclasses import dataclass
from typing import Any

from gaborcl._config.experiment import Experiment
from gaborcl._config.load import parse_config
from gaborcl._config.schema import Config
from gaborcl._config.section import nearest
from gaborcl._errors import InputError

MAX_POINTS = 200
# These decide which columns the tables have.
_FIXED = ("sweep", "parameters")
# The user names what is under these, so a misspelt name would quietly add one.
_BY_NAME = ("channels", "foregrounds.components")


@dataclass(frozen=True)
class Point:
    """One experiment of a sweep, with the value that each swept key has in it."""

    name: str
    values: dict[str, Any]
    experiment: Experiment


def keys(axis: str) -> list[str]:
    """The dotted keys that move together along one axis of a sweep."""
    return [key.strip() for key in axis.split(",")]


def _steps(axis: str, values: list[Any], where: str) -> list[dict[str, Any]]:
    together = keys(axis)
    if len(together) == 1:
        return [{together[0]: value} for value in values]
    if any(not isinstance(row, list | tuple) or len(row) != len(together) for row in values):
        raise InputError(
            f"{where}: {axis!r} joins {len(together)} keys. Give a list of lists, each with a "
            "value for every key."
        )
    return [dict(zip(together, row, strict=True)) for row in values]


def _parts(key: str) -> list[str]:
    """The steps down to a dotted key. A prior's name has dots of its own."""
    if key.startswith("priors."):
        return key.split(".", 1)
    return key.split(".", 2 if key.startswith("foregrounds.priors.") else -1)


def _set(data: Any, key: str, value: Any, where: str) -> None:
    parts = _parts(key)
    for depth, part in enumerate(parts):
        above = ".".join(parts[:depth])
        index: Any = part
        if isinstance(data, list):
            if not part.isdecimal() or (index := int(part)) >= len(data):
                raise InputError(
                    f"{where}: {key} is not a key, since {above} is a list of {len(data)}. "
                    f"Number its entries from 0, as in {above}.0."
                )
        elif not isinstance(data, dict):
            raise InputError(f"{where}: {key} is not a key, since {above} has none. Sweep {above}.")
        elif above in _BY_NAME and part not in data and depth < len(parts) - 1:
            cure = nearest(part, data) if data else f"Add {above}."
            raise InputError(f"{where}: {key} is not a key, since {above} has no {part}. {cure}")
        if depth == len(parts) - 1:
            data[index] = copy.deepcopy(value)
        else:
            data = data[index] if isinstance(data, list) else data.setdefault(index, {})


def _get(data: Any, key: str) -> Any:
    for part in _parts(key):
        if data is not None:
            data = data[int(part)] if isinstance(data, list) else data.get(part)
    return data


def points(name: str, experiment: Experiment) -> list[Point]:
    """Every combination of the swept values, the last axis changing fastest."""
    if not experiment.sweep:
        return []
    where = f"experiments.{name}.sweep"
    swept = [key for axis in experiment.sweep for key in keys(axis)]
    for key in swept:
        if key.split(".")[0] in _FIXED:
            raise InputError(f"{where}: {key} cannot be swept. Use separate experiments.")
        if sum(f"{other}.".startswith(f"{key}.") for other in swept) > 1:
            raise InputError(f"{where}: {key} is set twice. Keep one of the keys that hold it.")
    if (count := math.prod(map(len, experiment.sweep.values()))) > MAX_POINTS:
        raise InputError(
            f"{where}: the grid has {count} points, and the limit is {MAX_POINTS}. Use fewer "
            "values, or split it among experiments."
        )
    axes = [_steps(axis, values, where) for axis, values in experiment.sweep.items()]
    found = []
    for index, steps in enumerate(itertools.product(*axes)):
        data = experiment.model_dump(mode="json", exclude_unset=True, exclude={"sweep"})
        changes = {key: value for step in steps for key, value in step.items()}
        for key, value in changes.items():
            _set(data, key, value, where)
        source = f"{where}, at {', '.join(f'{key} = {value}' for key, value in changes.items())}"
        point = parse_config({"experiments": {name: data}}, source).experiments[name]
        # The file's values are still text, and the tables should have numbers.
        typed = point.model_dump(mode="json", exclude_unset=True)
        found.append(Point(f"{name}@{index}", {key: _get(typed, key) for key in swept}, point))
    return found


def with_points(config: Config) -> Config:
    """The config with each sweep's points among its experiments."""
    added = {
        point.name: point.experiment
        for name, experiment in config.experiments.items()
        for point in points(name, experiment)
    }
    return config.model_copy(update={"experiments": config.experiments | added})
