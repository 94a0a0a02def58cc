"""A model's .npz file: `format_version`, its records as JSON in `structure`, and their arrays."""

import zlib
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from gaborcl._api.model import PatchModel
from gaborcl._api.saved import version1, version2
from gaborcl._api.saved.names import VERSION, SavedModel, described, from_records
from gaborcl._api.saved.record import Record
from gaborcl._errors import InputError
from gaborcl._io.store import decoded, encoded, write_arrays

_DAMAGE = (BadZipFile, EOFError, zlib.error, RuntimeError, NotImplementedError)
_NOT_A_MODEL = (AttributeError, LookupError, TypeError, ValueError)


def _migrated(version: int, entry: dict[str, Any], fields: dict[str, Any]) -> Record:
    """Today's record, from an entry of `structure` and its decoded fields."""
    if version < 1:
        raise LookupError(version)
    record = version1.migrated(entry, fields) if version == 1 else Record(entry["kind"], fields)
    return version2.migrated(record) if version <= 2 else record


def save_model(model: PatchModel, path: str | Path) -> None:
    """Keep a model as a NumPy .npz file, with its `gls` errors and all else that it computed."""
    model._estimator("gls")
    if model._survey.joint:
        _ = model._model.source_spectra
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        write_arrays(target, encoded(SavedModel.of(model), described), VERSION)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def load_model(path: str | Path) -> PatchModel:
    """The model that `save_model` kept, in this version or an earlier one."""
    try:
        with Path(path).expanduser().open("rb") as file, np.load(file) as arrays:
            version = int(arrays["format_version"])
            if version <= VERSION:
                return from_records(decoded(arrays, partial(_migrated, version))).model()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (*_DAMAGE, *_NOT_A_MODEL) as error:
        message = f"{path} is damaged, or is not from save_model. Build the model again."
        raise InputError(message) from error
    raise InputError(f"{path} has format {version}, from a newer gaborcl. Upgrade to read it.")
