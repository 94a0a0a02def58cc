"""The extensions of a FITS file, from their headers alone, and the choice of one."""

import io
import math
import operator
import re
import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from gaborcl._errors import InputError

_BLOCK = 2880
_BITS = dict(zip("XLBAIJEKDCPMQ", (1, 8, 8, 8, 16, 32, 32, 64, 64, 64, 64, 128, 128), strict=True))


@dataclass(frozen=True)
class Extension:
    """An HDU with data, which begin at byte `start`. `keywords` add the primary header's."""

    number: int
    header: Mapping[str, Any]
    keywords: Mapping[str, Any]
    start: int

    @property
    def name(self) -> str:
        return keyword(self.header, "EXTNAME") or ("" if self.number else "PRIMARY")

    @property
    def column_names(self) -> list[str]:
        return [str(v).strip() for k, v in self.header.items() if k.startswith("TTYPE")]

    @property
    def unit(self) -> str:
        """The unit of the columns that have none of their own.

        The primary header's BUNIT describes its own image, so it is not inherited.
        """
        stated = [self.header.get("BUNIT"), *map(self.keywords.get, ("TUNIT", "UNITS", "UNIT"))]
        return str(next(filter(None, stated), "")).strip()

    def __str__(self) -> str:
        return f"{self.number} ({self.name})" if self.name else str(self.number)


def keyword(keywords: Mapping[str, Any], name: str) -> str:
    """A header value in capitals, or an empty string."""
    return str(keywords.get(name) or "").strip().upper()


def switch(keywords: Mapping[str, Any], name: str) -> bool | None:
    """A logical header value, which some writers quote or give as a number; None if absent."""
    text = str(keywords.get(name, "")).strip().upper()
    if text in ("T", "TRUE", "Y", "YES", "1"):
        return True
    return False if text in ("F", "FALSE", "N", "NO", "0") else None


def read_extensions(stream: BinaryIO, label: str) -> list[Extension]:
    """Every HDU that has data. It only seeks forward, as gzip needs."""
    extensions: list[Extension] = []
    headers: list[dict[str, Any]] = []
    while (block := stream.read(_BLOCK)) and (not headers or block.strip(b"\0 \r\n")):
        try:
            header, size = _header(block, stream)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(
                f"{label} is damaged in the header of HDU {len(headers)}. Download or copy it "
                "again."
            ) from None
        headers.append(header)
        if size:
            start = stream.tell()
            keywords = ChainMap(header, headers[0])
            extensions.append(Extension(len(headers) - 1, header, keywords, start))
            stream.seek(start + size - 1)
            if not stream.read(1):
                raise EOFError
            stream.seek(-size % _BLOCK, io.SEEK_CUR)
    if not extensions and len(headers) == 1 and headers[0].get("EXTEND"):
        raise EOFError
    if not extensions:
        raise InputError(f"{label} holds no data. Write or copy it again.")
    return extensions


def _header(block: bytes, stream: BinaryIO) -> tuple[dict[str, Any], int]:
    """The header that begins with `block`, and the size of its data in bytes."""
    from astropy.io import fits

    blocks = [block]
    while len(block) == _BLOCK and b"END".ljust(8) not in (
        block[at : at + 8] for at in range(0, _BLOCK, 80)
    ):
        if b"\0" in block:
            raise ValueError("data before the header's end")
        blocks.append(block := stream.read(_BLOCK))
    if len(block) < _BLOCK:
        raise EOFError
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = fits.Header.fromstring(b"".join(blocks))
        for card in header.cards:
            # Old writers leave strings unquoted, which astropy otherwise refuses.
            card.verify("silentfix+ignore")
        try:
            values = {name: value for name, value in header.items() if value is not None}
        except fits.VerifyError:
            raise ValueError("a card cannot be parsed") from None
    if not ({"SIMPLE", "XTENSION"} & set(values) and {"BITPIX", "NAXIS"} <= set(values)):
        raise ValueError("not a header")
    lengths = [values["NAXIS"], *(values[f"NAXIS{n + 1}"] for n in range(values["NAXIS"]))]
    if not all(type(n) is int and n >= 0 for n in lengths) or header.data_size > 2**50:
        raise ValueError("not a size")
    if keyword(values, "XTENSION") == "BINTABLE":
        width = sum(column_format(values, n + 1)[2] for n in range(values["TFIELDS"]))
        if width != values["NAXIS1"]:
            raise ValueError("the columns do not fill a row")
    return values, operator.index(header.data_size)


def column_format(header: Mapping[str, Any], number: int) -> tuple[str, int, int]:
    """The type code, repeat count and width in bytes of a binary table's column, from 1."""
    count, code = re.split("([A-Z])", keyword(header, f"TFORM{number}"))[:2]
    repeat = int(count or 1)
    return code, repeat, math.ceil(repeat * _BITS[code] / 8)


def choose_extension(
    extensions: Sequence[Extension],
    wanted: str | int | None,
    *,
    fitting: Sequence[Extension],
    label: str,
    key: str,
) -> Extension:
    """The `wanted` extension, by number or name, or else the only or the only `fitting` one."""
    if wanted is None:
        found = list(extensions if len(extensions) == 1 else fitting)
        problem = (
            "several extensions that could be meant"
            if found
            else "several extensions, and none is plainly the right one"
        )
    else:
        text = str(wanted).strip().upper()
        found = [one for one in extensions if text in (one.name, str(one.number))]
        problem = f"more than one HDU {wanted!r}" if found else f"no data in an HDU {wanted!r}"
    if len(found) == 1:
        return found[0]
    listed = found or extensions
    choices = ", ".join(map(str, listed[:20]))
    if len(listed) > 20:
        choices += ", …"
    raise InputError(f"{label} has {problem}. Set {key}hdu to one of: {choices}.")


def refuse_hdu(wanted: str | int | None, label: str, key: str) -> None:
    """For a file that is not FITS."""
    if wanted is not None:
        raise InputError(f"{label} is not FITS, so it has no extensions. Remove {key}hdu.")
