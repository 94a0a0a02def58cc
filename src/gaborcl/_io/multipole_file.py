"""One function of ℓ from a text, FITS or .npy file."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.columns import Table, choose_column, find_columns
from gaborcl._io.streams import FITS_MAGIC, NPY_MAGIC, open_bytes, peek
from gaborcl._io.text import read_table
from gaborcl._types import Floats

_ELL = "l|ell|ells|multipoles?|multipolel|leff|elleff"
_POLARISATION = "([cd](l|ell))?(te|ee|bb|tb|eb|gradient|curl|polarization)"


@dataclass(frozen=True)
class Multipoles:
    """`values[ℓ]` from ℓ = 0 to at least lmax, NaN below the file's first multipole."""

    values: Floats
    label: str
    name: str
    unit: str
    notes: str


def read_multipoles(
    path: Path,
    *,
    key: str,
    lmax: int,
    column: str | int | None,
    first_ell: int | None,
    obvious: str,
    starts_at_zero: Callable[[Floats], bool],
) -> Multipoles:
    """The chosen column, which is finite from ℓ = 2 to `lmax`.

    `obvious` matches the name of the default column. `starts_at_zero` tells from the values
    alone that the first is at ℓ = 0, for files without a column of multipoles.
    """
    label = f"{path} ({key}.file)"
    with open_bytes(path, label) as stream:
        start = peek(stream)
        is_fits = start.startswith(FITS_MAGIC)
        if is_fits or start.startswith(NPY_MAGIC):
            table = _binary_table(stream.read(), label)
        else:
            table = read_table(path)

    ell_column = _ell_column(table)
    others = [n for n in range(len(table.names)) if n != ell_column]
    if not others:
        raise InputError(f"{label} has no column of values. Give ℓ and a value on each row.")
    names = [table.names[n] for n in others]
    found = find_columns(names, obvious)
    if column is None and len(names) > 1 and not any(names):
        log.warning("%s has unnamed columns; the first is read. See %s.column.", label, key)
        found = [0]
    chosen = others[choose_column(names, column, obvious=found, label=label, key=key)]
    values, name = table.values[chosen], table.names[chosen]
    if find_columns([name], _POLARISATION):
        log.warning("%s: column %s is read as temperature. See %s.column.", label, name, key)

    if ell_column is not None:
        order = np.argsort(table.values[ell_column])
        ells, values = table.values[ell_column][order], values[order]
        if first_ell not in (None, ells[0]):
            raise InputError(
                f"{label} starts at ℓ = {ells[0]:g}, but {key}.first_ell is {first_ell}. "
                "Remove the key."
            )
    else:
        if first_ell is None and not starts_at_zero(values):
            if not is_fits:
                raise InputError(
                    f"{label} has no column of whole multipoles. If it has a row for every ℓ, "
                    f"set {key}.first_ell to the first (0, 1 or 2)."
                )
            log.warning("%s is read from ℓ = 0, as in HEALPix. See %s.first_ell.", label, key)
        ells = (first_ell or 0) + np.arange(len(values))
    values = _from_zero(ells, values, lmax, label)
    return Multipoles(values, label, name, table.units[chosen], table.notes)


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
    """Values indexed by ℓ, up to the first break in the sorted `ells`."""
    if ells[0] not in (0, 1, 2):
        raise InputError(
            f"{label} starts at ℓ = {ells[0]:g}. Give a value for every ℓ from 2 to {lmax}."
        )
    (breaks,) = np.nonzero(np.diff(ells) != 1)
    last = breaks[0] if breaks.size else len(ells) - 1
    if breaks.size and not (ells[last] >= lmax and ells[last + 1] > lmax):
        raise InputError(
            f"{label} goes from ℓ = {ells[last]:g} to ℓ = {ells[last + 1]:g}. "
            f"Give one row for every ℓ up to {lmax}, not bins."
        )
    if ells[last] < lmax:
        raise InputError(
            f"{label} ends at ℓ = {ells[last]:g}, below lmax = {lmax}. "
            "Lower lmax, or give a longer file."
        )
    values = np.concatenate([np.full(int(ells[0]), np.nan), values[: last + 1]])
    (bad,) = np.nonzero(~np.isfinite(values[2 : lmax + 1]))
    if bad.size:
        raise InputError(
            f"{label} has no finite value at ℓ = {bad[0] + 2}. Fill it in, or lower lmax."
        )
    return values


def _binary_table(content: bytes, label: str) -> Table:
    """The content of a .npy file, or of the first HDU with data of a FITS file."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            # Astropy warns of a truncated file, then fails on its data.
            warnings.simplefilter("ignore")
            if content.startswith(NPY_MAGIC):
                return _array_table(np.load(io.BytesIO(content), allow_pickle=False), "")
            with fits.open(io.BytesIO(content)) as hdus:
                hdu = next(hdu for hdu in hdus if hdu.size)
                if hdu.is_image:
                    return _array_table(hdu.data, str(hdu.header.get("BUNIT", "")))
                columns = [c for c in hdu.columns if hdu.data[c.name].dtype.kind in "iuf"]
                return Table(
                    np.stack([np.ravel(hdu.data[c.name]).astype(float) for c in columns]),
                    names=[c.name for c in columns],
                    units=[c.unit or "" for c in columns],
                )
    except (OSError, StopIteration, TypeError, ValueError, fits.VerifyError):
        raise InputError(
            f"{label} is truncated, or holds no table of numbers by multipole. "
            "Copy it again, or save it with healpy.write_cl."
        ) from None


def _array_table(array: Floats, unit: str) -> Table:
    values = np.atleast_2d(np.squeeze(array)).astype(float, casting="same_kind")
    if values.ndim != 2 or not values.size:
        raise ValueError("not a table")
    if values.shape[0] > values.shape[1]:
        values = values.T
    return Table(values, names=[""] * len(values), units=[unit] * len(values))
