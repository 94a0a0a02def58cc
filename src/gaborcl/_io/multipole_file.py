"""Functions of ℓ from a text, FITS or .npy file."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.columns import Table, choose_column, find_columns, has_column
from gaborcl._io.fits_file import Extension, choose_extension, read_extensions, refuse_hdu
from gaborcl._io.healpix_file import is_map
from gaborcl._io.streams import FITS_MAGIC, NPY_MAGIC, file_label, open_bytes, peek
from gaborcl._io.text import read_table
from gaborcl._types import Floats

_ELL = "l|ell|ells|multipoles?|multipolel|leff|elleff"


@dataclass(frozen=True)
class MultipoleFile:
    """A file's columns of values, and its column of ℓ if it has one. Only FITS has `keywords`."""

    label: str
    key: str
    table: Table
    ells: Floats | None
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def choose(self, wanted: str | int | None, obvious: str) -> int:
        """The `wanted` column, or the only one whose name is `obvious`, or the first if unnamed."""
        names = self.table.names
        found = find_columns(names, obvious)
        if wanted is None and len(names) > 1 and not any(names):
            log.warning(
                "%s has unnamed columns; the first is read. See %scolumn.", self.label, self.key
            )
            found = [0]
        return choose_column(names, wanted, obvious=found, label=self.label, key=self.key)

    def by_multipole(
        self,
        columns: Sequence[int],
        *,
        lmax: int | None,
        first_ell: int | None,
        starts_at_zero: Callable[[Floats], bool],
    ) -> Floats:
        """(columns, ℓ) from ℓ = 0, NaN below the file's first, and finite from ℓ = 2.

        It reaches `lmax`, by default the file's last, and goes on for as long as the file is
        whole. `starts_at_zero` tells from a column alone that its first value is at ℓ = 0.
        """
        label, key = self.label, self.key
        values = self.table.values[list(columns)]
        if self.ells is not None:
            if len(blank := np.flatnonzero(~np.isfinite(self.ells))):
                row = blank[0]
                raise InputError(f"{label} has no ℓ in row {row + 1} of its numbers. Fill it in.")
            order = np.argsort(self.ells)
            ells, values = self.ells[order], values[:, order]
            if first_ell not in (None, ells[0]):
                raise InputError(
                    f"{label} starts at ℓ = {ells[0]:g}, but {key}first_ell is {first_ell}. "
                    "Remove the key."
                )
        else:
            if first_ell is None and not starts_at_zero(values[0]):
                if not self.keywords:
                    raise InputError(
                        f"{label} has no column of whole multipoles. If it has a row for every ℓ, "
                        f"set {key}first_ell to the first (0, 1 or 2)."
                    )
                log.warning("%s is read from ℓ = 0, as in HEALPix. See %sfirst_ell.", label, key)
            ells = (first_ell or 0) + np.arange(values.shape[1])
        return _from_zero(ells, values, lmax or int(np.clip(ells[-1], 2, 1e9)), label)


def open_multipoles(
    path: Path, *, key: str, hdu: str | int | None, columns: Sequence[str | int]
) -> MultipoleFile:
    """The file's table. Of several in a FITS file, `hdu`, or the only one that has `columns`."""
    label, keywords = file_label(path, key), dict[str, Any]()
    with open_bytes(path, label) as stream:
        start = peek(stream)
        if start.startswith(FITS_MAGIC):
            chosen = _extension(path, read_extensions(stream, label), hdu, columns, key)
            table, keywords = _binary_table(path, chosen, label), dict(chosen.keywords)
        else:
            refuse_hdu(hdu, label, key)
            is_npy = start.startswith(NPY_MAGIC)
            table = (
                _binary_table(io.BytesIO(stream.read()), None, label)
                if is_npy
                else read_table(path)
            )
    ell_column = _ell_column(table)
    others = [n for n in range(len(table.names)) if n != ell_column]
    if not others:
        raise InputError(f"{label} has no column of values. Give ℓ and a value on each row.")
    names, units = ([texts[n] for n in others] for texts in (table.names, table.units))
    ells = None if ell_column is None else table.values[ell_column]
    return MultipoleFile(
        label, key, Table(table.values[others], names, units, table.notes), ells, keywords
    )


def _extension(
    path: Path,
    extensions: list[Extension],
    hdu: str | int | None,
    columns: Sequence[str | int],
    key: str,
) -> Extension:
    label = file_label(path, key)
    fitting = [one for one in extensions if not is_map(one)]
    if len(fitting) > 1 and fitting[0].number == 0 and _is_dummy(path, fitting[0]):
        fitting = fitting[1:]
    if len(fitting) > 1:
        names = [column for column in columns if isinstance(column, str)]
        fitting = [one for one in fitting if all(has_column(one.column_names, n) for n in names)]
    chosen = choose_extension(extensions, hdu, fitting=fitting, label=label, key=key)
    if is_map(chosen):
        raise InputError(f"{label} is a HEALPix map. Give a table with a row for each ℓ.")
    return chosen


def _is_dummy(path: Path, image: Extension) -> bool:
    """Some writers must put an image in the primary HDU, and fill it with anything."""
    try:
        values = _binary_table(path, image, "").values
    except InputError:
        return True
    return values.shape[1] < 2 * len(values) + 2 or len(np.unique(values)) == 1


def _ell_column(table: Table) -> int | None:
    if named := find_columns(table.names, _ELL):
        return named[0]
    if len(table.names) < 2:
        return None
    # Gaps and repeats still count here, so that they are reported and not read as values.
    first = table.values[0]
    whole = first[first == np.round(first)]
    return 0 if len(whole) > len(first) / 2 and len(np.unique(whole)) > len(first) / 10 else None


def _from_zero(ells: Floats, values: Floats, lmax: int, label: str) -> Floats:
    """Columns indexed by ℓ, up to the first break in them or in the sorted `ells`."""
    if ells[0] not in (0, 1, 2):
        raise InputError(
            f"{label} starts at ℓ = {ells[0]:.10g}. Give a value for every ℓ from 2 to {lmax}."
        )
    (breaks,) = np.nonzero(np.diff(ells) != 1)
    last = breaks[0] if breaks.size else len(ells) - 1
    if breaks.size and not (ells[last] >= lmax and ells[last + 1] > lmax):
        raise InputError(
            f"{label} goes from ℓ = {ells[last]:.10g} to ℓ = {ells[last + 1]:.10g}. "
            f"Give one row for every ℓ up to {lmax}, not bins."
        )
    if ells[last] < lmax:
        raise InputError(
            f"{label} ends at ℓ = {ells[last]:g}, but is needed to ℓ = {lmax}. "
            "Lower lmax or the bins, or give a longer file."
        )
    values = np.hstack([np.full((len(values), int(ells[0])), np.nan), values[:, : last + 1]])
    bad = 2 + np.flatnonzero(~np.isfinite(values[:, 2:]).all(axis=0))
    if bad.size and bad[0] <= lmax:
        raise InputError(f"{label} has no finite value at ℓ = {bad[0]}. Fill it in.")
    return values[:, : bad[0]] if bad.size else values


def _binary_table(source: Path | io.BytesIO, extension: Extension | None, label: str) -> Table:
    """The content of an extension of a FITS file, or else of a .npy file."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if extension is None:
                return _array_table(np.load(source, allow_pickle=False), "")
            with fits.open(source, memmap=False) as hdus:
                hdu = hdus[extension.number]
                if hdu.is_image:
                    return _array_table(hdu.data, extension.unit)
                columns = [c for c in hdu.columns if hdu.data[c.name].dtype.kind in "iuf"]
                return Table(
                    np.stack([np.ravel(hdu.data[c.name]).astype(float) for c in columns]),
                    names=[c.name for c in columns],
                    units=[c.unit or extension.unit for c in columns],
                )
    except (
        *(AssertionError, AttributeError, LookupError, OSError, SyntaxError, TokenError),
        *(TypeError, ValueError, fits.VerifyError),
    ):
        raise InputError(
            f"{label} is truncated or damaged, or holds no table of numbers by multipole. "
            "Copy it again, or save it with healpy.write_cl."
        ) from None


def _array_table(array: Floats, unit: str) -> Table:
    values = np.atleast_2d(np.squeeze(array)).astype(float, casting="same_kind")
    if values.ndim != 2 or not values.size:
        raise ValueError("not a table")
    if values.shape[0] > values.shape[1]:
        values = values.T
    return Table(values, names=[""] * len(values), units=[unit] * len(values))
