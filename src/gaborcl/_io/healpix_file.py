"""Where the pixels of a HEALPix file lie, and how to fetch some without loading the rest.

Astropy parses the headers. The data are read here, because it would load the whole of a
compressed or scaled column, and healpy the whole of any: for I, Q and U in a 19° patch at
nside 1024, `healpy.read_map` peaks at 510 MB and this at 90 MB. Importing healpy alone takes 1 s
and 70 MB.
"""

import io
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from gaborcl._errors import InputError
from gaborcl._io.car_file import CarFile, has_sky_axes
from gaborcl._io.columns import find_columns
from gaborcl._io.fits_file import (
    Extension,
    choose_extension,
    column_format,
    keyword,
    read_extensions,
    refuse_hdu,
    switch,
)
from gaborcl._io.stored_column import CHUNK_BYTES, Column, flagged_as_nan, image_column, number_or
from gaborcl._io.streams import FITS_MAGIC, NPY_MAGIC, open_bytes, peek
from gaborcl._sphere.healpix import Healpix
from gaborcl._types import Floats, Ints

_TABLE_TYPES = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_MAX_NPY_MAPS = 10
_INDEX = "(hpx|healpix)?i?pix(el)?s?(list|index|id|num(ber)?)?"


@dataclass(frozen=True)
class HealpixFile:
    """A file's layout. `index` holds the pixel numbers of a partial-sky file."""

    path: Path
    label: str
    nside: int
    columns: list[Column]
    index: Column | None
    keywords: Mapping[str, Any]

    @property
    def geometry(self) -> Healpix:
        return Healpix(self.nside)

    def pixel_runs(self, size: int) -> Iterator[Ints]:
        """All its pixels, so many at a time."""
        count = 12 * self.nside**2
        return (np.arange(first, min(first + size, count)) for first in range(0, count, size))

    def read(self, column: Column, pixels: Ints) -> Floats:
        """Values at distinct pixels, numbered in the file's ordering; NaN where flagged."""
        with open_bytes(self.path, self.label) as stream:
            entries = pixels if self.index is None else self._look_up(self.index, pixels)
            is_in_order = (entries[:1] >= 0).all() and (entries[1:] > entries[:-1]).all()
            if is_in_order:
                values = column.take(stream, entries)
            else:
                order = np.argsort(entries, kind="stable")[np.count_nonzero(entries < 0) :]
                values = np.full(len(pixels), np.nan)
                values[order] = column.take(stream, entries[order])
            # Only at its end does gzip notice that a file is cut short or corrupt.
            if stream.seek(0, io.SEEK_END) < _end(column):
                raise EOFError
        return flagged_as_nan(values, self.keywords)

    def _look_up(self, index: Column, pixels: Ints) -> Ints:
        """The entry that holds each pixel, or -1."""
        entries = np.full(len(pixels), -1)
        order = np.argsort(pixels, kind="stable")
        wanted = np.append(pixels[order], 12 * self.nside**2)
        matches = 0
        step = CHUNK_BYTES // 16
        with open_bytes(self.path, self.label) as stream:
            for first in range(0, index.size, step):
                listed = index.take(stream, np.arange(first, min(first + step, index.size)))
                if not np.all((listed >= 0) & (listed < wanted[-1]) & (listed % 1 == 0)):
                    raise InputError(
                        f"{self.label}: column {index.name} holds numbers that are not pixels "
                        f"of nside {self.nside}. Correct the column or the NSIDE keyword."
                    )
                slots = np.searchsorted(wanted, listed.astype(np.int64))
                (found,) = np.nonzero(wanted[slots] == listed)
                entries[order[slots[found]]] = first + found
                matches += len(found)
        if matches != np.count_nonzero(entries >= 0):
            raise InputError(f"{self.label} lists a pixel twice. Keep one row for each pixel.")
        return entries


def open_map(
    path: Path,
    label: str,
    *,
    key: str,
    hdu: str | int | None,
    suits: Callable[[list[str]], bool],
    of_noise: bool = False,
) -> HealpixFile | CarFile:
    """The layout of a FITS or .npy map, from its headers alone. An image may be CAR's.

    Of several maps in one file, it takes `hdu`, or the only one whose column names `suits` accepts.
    """
    with open_bytes(path, label) as stream:
        start = peek(stream)
        if start.startswith(NPY_MAGIC):
            refuse_hdu(hdu, label, key)
            columns = _npy_columns(stream, label)
            if (size := stream.seek(0, io.SEEK_END)) < (end := max(map(_end, columns), default=0)):
                raise EOFError
            # Less than any second array would take, so the header is out of step with the data.
            if 1 < size - end < 128:
                raise InputError(f"{label} is damaged: its size is wrong. Save or copy it again.")
            return _layout(path, label, columns, {})
        if FITS_MAGIC.startswith(start) or NPY_MAGIC.startswith(start):
            raise EOFError
        if not start.startswith(FITS_MAGIC):
            raise InputError(f"{label} is neither FITS nor .npy. Save it with healpy.write_map.")
        extensions = read_extensions(stream, label)
    # One that claims to be a map counts even if it is faulty, or another would be read instead.
    maps = [e for e in extensions if is_map(e) or (e.number and "ORDERING" in e.header)]
    maps = maps or [e for e in extensions if _has_layout(e) or has_sky_axes(e)]
    fitting = maps if len(maps) == 1 else [e for e in maps if suits(e.column_names or [""])]
    if not maps:
        # Only to name the cause: the largest is the likeliest to be meant.
        fitting = [max(extensions, key=lambda e: e.header["NAXIS1"] * e.header.get("NAXIS2", 1))]
    chosen = choose_extension(extensions, hdu, fitting=fitting, label=label, key=key)
    if has_sky_axes(chosen):
        return CarFile.of(path, label, chosen, of_noise=of_noise)
    return _layout(path, label, _fits_columns(chosen, label), chosen.keywords)


def is_map(extension: Extension) -> bool:
    """Whether an extension has the keywords and the size of a HEALPix map."""
    return bool({"ORDERING", "PIXTYPE"} & set(extension.keywords)) and _has_layout(extension)


def _has_layout(extension: Extension) -> bool:
    try:
        _layout(Path(), "", _fits_columns(extension, ""), extension.keywords)
    except InputError:
        return False
    return True


def _index_column(columns: list[Column], keywords: Mapping[str, Any]) -> int | None:
    """Which column holds pixel numbers. Writers get INDXSCHM wrong, so the columns come first."""
    if named := find_columns([column.name for column in columns], _INDEX):
        return named[0]
    scheme = keyword(keywords, "INDXSCHM")
    partial = scheme == "EXPLICIT" or (not scheme and keyword(keywords, "OBJECT") == "PARTIAL")
    if not partial or len(columns) < 2:
        return None
    return 0 if columns[0].dtype.kind in "iu" else None


def _layout(
    path: Path, label: str, columns: list[Column], keywords: Mapping[str, Any]
) -> HealpixFile:
    number = _index_column(columns, keywords)
    index = None if number is None else columns.pop(number)
    if not columns:
        raise _not_healpix(label, "it has no column of values")
    sizes = {column.size for column in columns}
    if index is None:
        nside = number_or(keywords.get("NSIDE"), math.isqrt(max(sizes) // 12))
        size = 12 * nside**2
        if size not in sizes:
            stated = f" for its NSIDE of {nside:g}" if "NSIDE" in keywords else ""
            raise _not_healpix(
                label,
                f"its {max(sizes)} values are not 12·nside²{stated}, and it has no PIXEL column",
            )
    else:
        nside, size = number_or(keywords.get("NSIDE"), 0), index.size
        if not nside or size not in sizes or number_or(keywords.get("GRAIN"), 1) > 1:
            raise _not_healpix(label, "a partial-sky file needs NSIDE and an index for each value")
    if nside not in [2**order for order in range(30)]:
        raise InputError(f"{label} has nside {nside:g}. Resample it to a power of two.")
    columns = [column for column in columns if column.size == size]
    return HealpixFile(path, label, int(nside), columns, index, keywords)


def _fits_columns(hdu: Extension, label: str) -> list[Column]:
    """An extension's numeric columns."""
    header, keywords = hdu.header, hdu.keywords
    if keyword(keywords, "PIXTYPE") not in ("", "HEALPIX"):
        raise _not_healpix(label, f"its PIXTYPE is {keywords['PIXTYPE']}")
    extension = keyword(header, "XTENSION")
    if extension == "TABLE":
        raise _not_healpix(label, "it is an ASCII table")
    if header.get("ZIMAGE") or (extension != "BINTABLE" and header["NAXIS"] > 1):
        raise _flat_sky(label)
    try:
        if extension == "BINTABLE":
            return _table_columns(header, hdu.start, hdu.unit)
        return [image_column(header, hdu.start, hdu.unit)]
    except (KeyError, TypeError, ValueError):
        raise _not_healpix(label, "its header does not describe its data") from None


def _table_columns(header: Mapping[str, Any], start: int, unit: str) -> list[Column]:
    # TOAST numbers its units from 0, and all else from 1.
    unit_lag = int("TUNIT0" in header and f"TUNIT{header['TFIELDS']}" not in header)
    columns = []
    for n in range(1, header["TFIELDS"] + 1):
        code, repeat, width = column_format(header, n)
        if code not in _TABLE_TYPES or not repeat:
            start += width
            continue
        column = Column(
            np.dtype(_TABLE_TYPES[code]),
            size=repeat * header["NAXIS2"],
            start=start,
            stride=header["NAXIS1"],
            repeat=repeat,
            name=str(header.get(f"TTYPE{n}", "")).strip(),
            unit=str(header.get(f"TUNIT{n - unit_lag}") or "").strip() or unit,
            scale=float(header.get(f"TSCAL{n}", 1)),
            zero=float(header.get(f"TZERO{n}", 0)),
            null=header.get(f"TNULL{n}"),
            is_weight=bool(switch(header, f"TISWGT{n}") or switch(header, "ISWEIGHT")),
        )
        columns.append(column)
        start += width
    return columns


def _npy_columns(stream: BinaryIO, label: str) -> list[Column]:
    npy = np.lib.format
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran, dtype = read(stream)
    except (SyntaxError, TokenError, TypeError, ValueError):
        raise EOFError from None
    if dtype.kind not in "biuf" or not shape:
        raise _not_healpix(label, "it is not an array of real numbers")
    size, count = max(shape), min(shape) if len(shape) > 1 else 1
    if len(shape) > 2 or count > _MAX_NPY_MAPS:
        raise _flat_sky(label)
    one_after_another = shape[0 if fortran else -1] == size
    gap, stride = (size, 1) if one_after_another else (1, count)
    start, width = stream.tell(), dtype.itemsize
    return [Column(dtype, size, start + n * gap * width, stride * width) for n in range(count)]


def _end(column: Column) -> int:
    return int(column.position(column.size - 1)) + column.dtype.itemsize


def _not_healpix(label: str, reason: str) -> InputError:
    return InputError(f"{label} is not a HEALPix map: {reason}. Save it with healpy.write_map.")


def _flat_sky(label: str) -> InputError:
    return InputError(
        f"{label} is a flat-sky image with no WCS that can be read. Write it uncompressed or "
        "gzipped, as CAR with pixell.enmap.write_map, or project it onto HEALPix."
    )
