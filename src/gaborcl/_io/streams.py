"""Open an input file, compressed or not, and put its failures in the user's words."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from gaborcl._errors import InputError

FITS_MAGIC = b"SIMPLE  ="
NPY_MAGIC = b"\x93NUMPY"


@contextmanager
def open_bytes(path: Path, label: str) -> Iterator[BinaryIO]:
    """The file's content, through gzip if its first bytes say so. Messages start with `label`.

    An EOFError in the body is reported as a truncated file.
    """
    try:
        with path.open("rb") as stream:
            if peek(stream, 2) == b"\x1f\x8b":
                with gzip.GzipFile(fileobj=stream) as unzipped:
                    yield cast(BinaryIO, unzipped)
            else:
                yield stream
    except FileNotFoundError:
        raise InputError(
            f"{label} does not exist. Paths are relative to the working directory, {Path.cwd()}."
        ) from None
    except EOFError:
        raise InputError(f"{label} is truncated. Download or copy it again.") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{label} is damaged ({error}). Download or copy it again.") from None
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror or error}.") from None


def file_label(path: Path, key: str) -> str:
    """How messages name an input file."""
    return f"{path} ({key}file)" if key else str(path)


def peek(stream: BinaryIO, size: int = 16) -> bytes:
    """The first bytes of a stream, which is left at its start."""
    start = stream.read(size)
    stream.seek(0)
    return start
