"""A model's .npz file: `format_version`, its records as JSON in `structure`, and their arrays."""

import json
import zlib
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from gaborcl._api.model import PatchModel
from gaborcl._api.saved import version1, version2
from gaborcl._api.saved.names import VERSION, from_records, to_records
from gaborcl._api.saved.record import Record
from gaborcl._errors import InputError
from gaborcl._estimators.joint.estimator import PairGls
from gaborcl._io.store import write_arrays

_DAMAGE = (BadZipFile, EOFError, zlib.error, RuntimeError, NotImplementedError)
_NOT_A_MODEL = (AttributeError, LookupError, TypeError, ValueError)


def _encode(model: Record) -> dict[str, Any]:
    """The file's arrays. Each is named by its place in the model, as `survey.channels.0.beam`."""
    arrays: dict[str, Any] = {}

    def entry(value: Any, *place: str) -> Any:
        if isinstance(value, Record):
            fields = {name: entry(item, *place, name) for name, item in value.fields.items()}
            return {"kind": value.kind, "fields": fields}
        if isinstance(value, tuple):
            return [entry(item, *place, str(index)) for index, item in enumerate(value)]
        if isinstance(value, np.ndarray):
            name = ".".join(place)
            arrays[name] = value
            return {"array": name}
        return value.item() if isinstance(value, np.generic) else value

    structure = json.dumps(entry(model)).encode()
    return {"structure": np.frombuffer(structure, np.uint8), **arrays}


def _migrated(entry: dict[str, Any], fields: dict[str, Any], version: int) -> Record:
    """Today's record, from an entry of `structure` and its decoded fields."""
    if version < 1:
        raise LookupError(version)
    record = version1.migrated(entry, fields) if version == 1 else Record(entry["kind"], fields)
    return version2.migrated(record) if version <= 2 else record


def _decode(arrays: Any, version: int) -> Record:
    """The model in a file of any format, as today's records."""

    def value(entry: Any) -> Any:
        if isinstance(entry, list):
            return tuple(value(item) for item in entry)
        if not isinstance(entry, dict):
            return entry
        if "array" in entry:
            return arrays[entry["array"]]
        fields = {name: value(item) for name, item in entry["fields"].items()}
        return _migrated(entry, fields, version)

    model = value(json.loads(arrays["structure"].tobytes()))
    if not isinstance(model, Record) or model.kind != "model":
        raise LookupError("the file holds something else")
    return model


def save_model(model: PatchModel, path: str | Path) -> None:
    """Keep a model as a NumPy .npz file, with its `gls` errors and all else that it computed."""
    if isinstance(estimator := model._estimator("gls"), PairGls):
        estimator.sources()
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        write_arrays(target, _encode(to_records(model._parts)), VERSION)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def load_model(path: str | Path) -> PatchModel:
    """The model that `save_model` kept, in this version or an earlier one."""
    try:
        with Path(path).expanduser().open("rb") as file, np.load(file) as arrays:
            version = int(arrays["format_version"])
            if version <= VERSION:
                return PatchModel(from_records(_decode(arrays, version)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (*_DAMAGE, *_NOT_A_MODEL) as error:
        message = f"{path} is damaged, or is not from save_model. Build the model again."
        raise InputError(message) from error
    raise InputError(f"{path} has format {version}, from a newer gaborcl. Upgrade to read it.")
