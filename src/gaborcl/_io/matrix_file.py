"""Observation matrices, in the files of `scipy.sparse.save_npz`.

Row and column k stand for the pixel k mod N and the Stokes parameter k div N, on N pixels. A file
is read in pieces, so that only the part that is used is ever held, and in single precision.
"""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from gaborcl._errors import InputError
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._types import Floats, Ints

_ELEMENTS_AT_ONCE = 2**22
_HELD = {1: "I", 2: "QU", 3: "IQU"}
_DAMAGE = (
    BadZipFile,
    EOFError,
    zlib.error,
    LookupError,
    TypeError,
    ValueError,
    NotImplementedError,
)
# A filter keeps a share of each pixel, so its median diagonal element lies between these.
_DIAGONAL = (0.01, 1.2)
# The rms share of I that may enter Q and U unmodelled, and of Q and U that may enter I.
_MOST_LEAK = {"QU": 1e-4, "I": 0.05}
# Under the wrong ordering nearly every pixel of a footprint lies on its edge.
_SCATTERED = 0.7

# Some elements in the order of their rows: the row, the column and the value of each.
Elements = tuple[Ints, Ints, Floats]


@dataclass(frozen=True)
class MatrixLayout:
    """What a matrix, which messages call `name`, does not record. `key` sets its ordering."""

    name: str
    key: str
    order: PixelOrder
    iau: bool = False

    def held(self, shape: tuple[int, ...], stokes: str) -> str:
        """The Stokes parameters of a matrix of this shape, which must have all of `stokes`."""
        count, geometry = self.order.size, self.order.geometry
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] / count not in _HELD:
            raise InputError(
                f"{self.name} is {' × '.join(map(str, shape))}, but a matrix at {geometry} "
                f"has {count} rows and columns for each Stokes parameter. Use the pixels of the "
                "matrix, and a matrix of the whole map."
            )
        held = _HELD[shape[0] // count]
        if stokes not in held:
            raise InputError(
                f"{self.name} has the size of {held} at {geometry}, but stokes is "
                f"{stokes}. Correct stokes."
            )
        return held


def _in_pieces(starts: Ints) -> Iterator[tuple[Ints, int]]:
    """For runs of rows with few enough elements: the row of each element, and their number."""
    cuts = np.unique(starts.searchsorted(np.arange(0, starts[-1], _ELEMENTS_AT_ONCE), "right") - 1)
    for first, stop in pairwise([*cuts.tolist(), len(starts) - 1]):
        rows = np.arange(first, stop).repeat(np.diff(starts[first : stop + 1]))
        yield rows, len(rows)


def _check_diagonal(layout: MatrixLayout, diagonal: Floats) -> None:
    if not len(diagonal):
        raise InputError(f"{layout.name} is zero for this stokes. Check both.")
    if not _DIAGONAL[0] <= (median := np.median(diagonal)) <= _DIAGONAL[1]:
        raise InputError(
            f"The median diagonal element of {layout.name} is {median:.3g}, where a filter's is "
            "near 1, so it looks noise-weighted. Multiply it from the left by the pixels' "
            "covariance."
        )


def _check_leak(layout: MatrixLayout, stokes: str, share: float) -> None:
    if stokes in _MOST_LEAK and share > _MOST_LEAK[stokes]:
        others = "I" if stokes == "QU" else "Q and U"
        raise InputError(
            f"{layout.name} leaks {share:.2g} of {others} into the map, which stokes {stokes} "
            "cannot model. Set stokes to IQU."
        )


def _check_ordering(layout: MatrixLayout, pixels: Ints) -> None:
    """Refuse RING `pixels` that are scattered, if the other ordering makes them a footprint."""
    healpix, nested = layout.order.geometry, layout.order.nested
    if not isinstance(healpix, Healpix):
        return
    other = healpix.to_nested(pixels) if nested else healpix.to_ring(pixels)
    on_edge, otherwise = (len(healpix.edge(np.sort(x))) / len(x) for x in (pixels, other))
    if on_edge > max(_SCATTERED, 2 * otherwise):
        stated, likely = ("nested", "ring") if nested else ("ring", "nested")
        raise InputError(
            f"The rows of {layout.name} are scattered over the sky in {stated} ordering, and form "
            f"a footprint in {likely}. Correct {layout.key}."
        )


def _assembled(
    pieces: Iterable[Elements], elements: int, held: str, stokes: str, layout: MatrixLayout
) -> FilterMatrix:
    """The part of a matrix within `stokes`, on our pixels and with the sign of U of COSMO."""
    count = layout.order.size
    first, size = held.index(stokes[0]) * count, len(stokes) * count
    sign = np.repeat([-1 if layout.iau and x == "U" else 1 for x in stokes], count).astype(np.int8)
    columns, values = np.empty(elements, np.int32), np.empty(elements, np.float32)
    in_row, is_read = np.zeros(size, np.int64), np.zeros(size, bool)
    kept, diagonal, own_squares, other_squares = 0, np.zeros(size), 0.0, 0.0
    for row, column, value in pieces:
        if not np.isfinite(value).all():
            raise InputError(f"{layout.name} holds NaN or infinity. Set those elements to 0.")
        row, column = row - first, column - first
        is_used, is_own = (row >= 0) & (row < size) & (value != 0), (column >= 0) & (column < size)
        other_squares += float(np.square(value[is_used & ~is_own], dtype=float).sum())
        row, column, value = (x[is_used & is_own] for x in (row, column, value))
        own_squares += float(np.square(value, dtype=float).sum())
        np.add.at(diagonal, row[row == column], value[row == column])
        in_row += np.bincount(row, minlength=size)
        is_read[column] = True
        columns[kept : kept + len(row)] = column
        values[kept : kept + len(row)] = value * sign[row] * sign[column]
        kept += len(row)
    _check_diagonal(layout, diagonal[in_row > 0])
    _check_leak(layout, stokes, np.sqrt(other_squares / own_squares))

    theirs = np.flatnonzero((is_read | (in_row > 0)).reshape(-1, count).any(axis=0))
    in_ring = layout.order.pixels_of(theirs)
    if in_ring.min() < 0:
        raise InputError(f"{layout.name} uses pixels on a pole. Set their elements to 0.")
    _check_ordering(layout, in_ring)
    pixels, ours = np.sort(in_ring), np.zeros((len(stokes), count), np.int32)
    ours[:, theirs] = pixels.searchsorted(in_ring) + len(pixels) * np.arange(len(stokes))[:, None]
    for start in range(0, kept, _ELEMENTS_AT_ONCE):
        piece = columns[start : min(start + _ELEMENTS_AT_ONCE, kept)]
        piece[:] = ours.ravel()[piece]
    rows = np.flatnonzero(in_row)
    # With wider integers here, SciPy would copy the columns to match.
    starts = np.cumsum([0, *in_row[rows]]).astype(np.int32 if kept < 2**31 else np.int64)
    arrays = (ours.ravel()[rows], starts, columns[:kept], values[:kept])
    return FilterMatrix(pixels, stokes, *arrays, layout.name)


def matrix_of(sparse: Any, stokes: str, layout: MatrixLayout) -> FilterMatrix:
    """The filter of any SciPy sparse matrix."""
    held, by_row = layout.held(sparse.shape, stokes), sparse.tocsr()
    if by_row.dtype.kind not in "fiu":
        raise InputError(f"{layout.name} holds {by_row.dtype}. Give real numbers.")

    def pieces() -> Iterator[Elements]:
        start = 0
        for rows, count in _in_pieces(by_row.indptr):
            yield rows, by_row.indices[start : start + count], by_row.data[start : start + count]
            start += count

    return _assembled(pieces(), by_row.nnz, held, stokes, layout)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[ZipFile]:
    try:
        with ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    except _DAMAGE:
        raise InputError(
            f"{name} is damaged, or is not a sparse matrix of real numbers. Write it with "
            "scipy.sparse.save_npz."
        ) from None


def _whole(archive: ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as file:
        return npy.read_array(file, allow_pickle=False)


def _header(file: IO[bytes], kinds: str) -> tuple[int, Any]:
    """The length and type of a row of numbers, whose values then follow in the `file`."""
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    (length,), _, dtype = read(file)
    if dtype.kind not in kinds:
        raise TypeError(dtype)
    return length, dtype


def _stored_pieces(archive: ZipFile, starts: Ints) -> Iterator[Elements]:
    with archive.open("indices.npy") as columns, archive.open("data.npy") as values:
        (_, column_type), (_, value_type) = _header(columns, "i"), _header(values, "fiu")
        for rows, count in _in_pieces(starts):
            column = np.frombuffer(columns.read(count * column_type.itemsize), column_type, count)
            value = np.frombuffer(values.read(count * value_type.itemsize), value_type, count)
            if column.min(initial=0) < 0 or column.max(initial=0) >= len(starts) - 1:
                raise IndexError(column)
            yield rows, column, value
        # The archive's checksums are compared at the end of each array.
        if columns.read(1) or values.read(1):
            raise ValueError(starts[-1])


def matrix_elements(path: Path, stokes: str, layout: MatrixLayout) -> int:
    """How many a file holds, from its headers alone. It refuses a matrix of the wrong size."""
    with _opened(path, layout.name) as archive, archive.open("data.npy") as values:
        layout.held(tuple(_whole(archive, "shape").tolist()), stokes)
        return _header(values, "fiu")[0]


def read_matrix(path: Path, stokes: str, layout: MatrixLayout) -> FilterMatrix:
    elements = matrix_elements(path, stokes, layout)
    with _opened(path, layout.name) as archive:
        if _whole(archive, "format").item() not in (b"csr", "csr"):
            from scipy.sparse import load_npz

            return matrix_of(load_npz(path), stokes, layout)
        shape, starts = tuple(_whole(archive, "shape").tolist()), _whole(archive, "indptr")
        if len(starts) != shape[0] + 1 or starts[0] or starts[-1] != elements:
            raise ValueError(starts)
        pieces = _stored_pieces(archive, starts)
        return _assembled(pieces, elements, layout.held(shape, stokes), stokes, layout)


def matrix_bytes(elements: int) -> float:
    """What is kept of a matrix, and the work on one piece of it."""
    return 8 * elements + 80 * min(elements, _ELEMENTS_AT_ONCE)
