"""The numbers of one map in a file, and how to fetch some without loading the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from gaborcl._io.fits_file import switch
from gaborcl._types import Floats, Ints

UNSEEN = -1.6375e30
CHUNK_BYTES = 1 << 22
_IMAGE_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@dataclass(frozen=True)
class Column:
    """`size` numbers from byte `start`, in runs of `repeat` that begin `stride` bytes apart."""

    dtype: np.dtype[Any]
    size: int
    start: int
    stride: int
    repeat: int = 1
    name: str = ""
    unit: str = ""
    scale: float = 1.0
    zero: float = 0.0
    null: int | None = None
    is_weight: bool = False

    def position(self, entries: Any) -> Any:
        """The byte at which each entry starts."""
        run = entries // self.repeat
        place = entries - run * self.repeat
        return self.start + run * self.stride + place * self.dtype.itemsize

    def take(self, stream: BinaryIO, entries: Ints) -> Floats:
        """The values of sorted entries, NaN where null. It only seeks forward, as gzip needs."""
        values, done = np.empty(len(entries)), 0
        # So many entries lie within a chunk of the file.
        reach = max(CHUNK_BYTES * self.repeat // self.stride, 1)
        while done < len(entries):
            stop = int(np.searchsorted(entries, entries[done] + reach))
            values[done:stop] = self._numbers(self._raw(stream, entries[done:stop]))
            done = stop
        return values

    def _raw(self, stream: BinaryIO, entries: Ints) -> Floats:
        first, last = self.position(entries[[0, -1]]).tolist()
        stream.seek(first)
        chunk = stream.read(last - first + self.dtype.itemsize)
        if len(chunk) < last - first + self.dtype.itemsize:
            raise EOFError
        if len(chunk) == len(entries) * self.dtype.itemsize and (np.diff(entries) == 1).all():
            return np.frombuffer(chunk, self.dtype)
        at_each_byte = np.ndarray((last - first + 1,), self.dtype, chunk, strides=(1,))
        return at_each_byte[self.position(entries) - first]

    def _numbers(self, raw: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values: Floats = (raw == b"T" if raw.dtype.kind == "S" else raw).astype(float)
            if self.null is not None and raw.dtype.kind in "iu":
                values[raw == self.null] = np.nan
            return values * self.scale + self.zero


def image_column(header: Mapping[str, Any], start: int, unit: str) -> Column:
    """The first row of an image."""
    dtype = np.dtype(_IMAGE_TYPES[header["BITPIX"]])
    return Column(
        dtype,
        size=header["NAXIS1"],
        start=start,
        stride=dtype.itemsize,
        unit=unit,
        scale=float(header.get("BSCALE", 1)),
        zero=float(header.get("BZERO", 0)),
        null=header.get("BLANK"),
        is_weight=bool(switch(header, "ISWEIGHT")),
    )


def number_or(value: Any, default: float) -> float:
    """A keyword's value, which some writers quote."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return default


def flagged_as_nan(values: Floats, keywords: Mapping[str, Any]) -> Floats:
    """In place."""
    missing = ~np.isfinite(values)
    for flag in {UNSEEN, number_or(keywords.get("BAD_DATA"), UNSEEN)}:
        # That to float32.
        rounding = 1e-6 * abs(flag)
        missing |= (values >= flag - rounding) & (values <= flag + rounding)
    values[missing] = np.nan
    return values
