"""Files that appear whole or not at all, and frozen objects stored as plain NumPy arrays."""

import dataclasses
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast
from zipfile import BadZipFile

import numpy as np

from gaborcl._errors import InputError

FORMAT_VERSION = 1

T = TypeVar("T")
Location = str | Path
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


def save(path: Location, value: object) -> None:
    """A work file of an array, or of a frozen object of the numerics: its arrays, and its structure
    as JSON. It names private classes, so only this version of the code can read it.
    """
    arrays: dict[str, Any] = {}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = item
            return {"array": name}
        if dataclasses.is_dataclass(item):
            fields = {f.name: encode(getattr(item, f.name)) for f in dataclasses.fields(item)}
            module = type(item).__module__.removeprefix(_PACKAGE)
            return {"module": module, "class": type(item).__name__, "fields": fields}
        if isinstance(item, tuple):
            return [encode(part) for part in item]
        return item.item() if isinstance(item, np.generic) else item

    structure = np.frombuffer(json.dumps(encode(value)).encode(), np.uint8)
    write_arrays(path, {"structure": structure, **arrays})


def _stored_class(module: str, name: str) -> type:
    """The dataclass that a module of the numerics defines under this name."""
    if not _NUMERICS.fullmatch(module):
        raise LookupError(module)
    cls = getattr(import_module(_PACKAGE + module), name)
    is_dataclass = isinstance(cls, type) and dataclasses.is_dataclass(cls)
    if not is_dataclass or cls.__module__ != _PACKAGE + module:
        raise LookupError(name)
    return cast(type, cls)


def load(path: Location, kind: type[T]) -> T:
    """The object of type `kind` that `save` stored."""
    arrays = read_arrays(path)

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(decode(part) for part in item)
        if not isinstance(item, dict):
            return item
        if "array" in item:
            return arrays[item["array"]]
        cls = _stored_class(item["module"], item["class"])
        return cls(**{name: decode(field) for name, field in item["fields"].items()})

    try:
        value = decode(json.loads(arrays["structure"].tobytes()))
    except (AttributeError, ImportError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. Delete it and run again.") from None
    if not isinstance(value, kind):
        raise InputError(f"{path} does not hold a {kind.__name__}. Delete it and run again.")
    return value
