"""Files that appear whole or not at all, and frozen objects stored as plain NumPy arrays."""

import dataclasses
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np

from gaborcl._errors import InputError

FORMAT_VERSION = 1

T = TypeVar("T")
Location = str | Path
# An object's label in a file, and its fields.
Described = tuple[dict[str, Any], dict[str, Any]]
# The array in which a job's outputs keep the warnings of all that made them.
NOTICES = "notices"
_PACKAGE = "gaborcl."
# The modules whose frozen objects a work file may hold.
_NUMERICS = re.compile(
    r"_(sphere|survey|analysis|simulation|moments|estimators|resolution)(\.[a-z]\w*)+"
)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic(location: Location) -> Iterator[Path]:
    """A name to write a file or folder under. It becomes `path` once it is whole and on disk."""
    path = Path(location)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        if partial.is_dir():
            remove(path)
        else:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        remove(partial)


def write_text(path: Location, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_arrays(path: Location, arrays: Mapping[str, Any], version: int = FORMAT_VERSION) -> None:
    """An .npz file, with the format's version."""
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, format_version=version, **arrays)


def read_arrays(path: Location, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """The arrays that `write_arrays` stored, but for any that are large and not needed."""
    try:
        with np.load(path) as file:
            arrays = {name: file[name] for name in file if name not in (NOTICES, *without)}
        version = int(arrays.pop("format_version"))
    except (BadZipFile, EOFError, KeyError, ValueError):
        raise InputError(f"{path} is damaged. Delete it and run again.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer gaborcl. Upgrade to read it.")
    return arrays


def encoded(value: object, describe: Callable[[Any], Described | None]) -> dict[str, Any]:
    """A tree of objects as its `structure` in JSON, and its arrays. Each of those is named by its
    place, as `root.channels.0.beam`. Tuples, numbers and text need no description.
    """
    arrays: dict[str, Any] = {}

    def entry(item: Any, place: str) -> Any:
        if isinstance(item, np.ndarray):
            arrays[place] = item
            return {"array": place}
        if isinstance(item, tuple):
            return [entry(part, f"{place}.{n}") for n, part in enumerate(item)]
        if (described := describe(item)) is None:
            return item.item() if isinstance(item, np.generic) else item
        label, fields = described
        return label | {"fields": {name: entry(x, f"{place}.{name}") for name, x in fields.items()}}

    structure = json.dumps(entry(value, "root")).encode()
    return {"structure": np.frombuffer(structure, np.uint8), **arrays}


def decoded(arrays: Mapping[str, Any], build: Callable[[Any, dict[str, Any]], Any]) -> Any:
    """The inverse of `encoded`, which builds each object from its label and its fields."""

    def value(entry: Any) -> Any:
        if isinstance(entry, list):
            return tuple(value(part) for part in entry)
        if not isinstance(entry, dict):
            return entry
        if "array" in entry:
            return arrays[entry["array"]]
        return build(entry, {name: value(field) for name, field in entry["fields"].items()})

    return value(json.loads(arrays["structure"].tobytes()))


def _by_class(item: Any) -> Described | None:
    if not dataclasses.is_dataclass(item):
        return None
    label = {"module": type(item).__module__.removeprefix(_PACKAGE), "class": type(item).__name__}
    return label, {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}


def save(path: Location, value: object) -> None:
    """A work file of an array, or of a frozen object of the numerics. It names private classes, so
    only this version of the code can read it.
    """
    write_arrays(path, encoded(value, _by_class))


def _built(label: dict[str, str], fields: dict[str, Any]) -> Any:
    """Only a dataclass that a module of the numerics defines."""
    if not _NUMERICS.fullmatch(label["module"]):
        raise LookupError(label)
    module = import_module(_PACKAGE + label["module"])
    cls = getattr(module, label["class"])
    if not (
        isinstance(cls, type)
        and dataclasses.is_dataclass(cls)
        and cls.__module__ == module.__name__
    ):
        raise LookupError(label)
    return cls(**fields)


def load(path: Location, kind: type[T]) -> T:
    """The object of type `kind` that `save` stored."""
    arrays = read_arrays(path)
    try:
        value = decoded(arrays, _built)
    except (AttributeError, ImportError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. Delete it and run again.") from None
    if not isinstance(value, kind):
        raise InputError(f"{path} does not hold a {kind.__name__}. Delete it and run again.")
    return value
