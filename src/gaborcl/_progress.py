"""Progress of long loops, through the package's logger."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from gaborcl._errors import log

T = TypeVar("T")

_SECONDS_BETWEEN_REPORTS = 10.0


def progress(items: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Yield `items`, and say how far they have got every few seconds."""
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last > _SECONDS_BETWEEN_REPORTS:
            log.info("%s: %d of %d", what, done, total)
            last = time.monotonic()
        yield item
