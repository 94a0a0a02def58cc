"""Progress of long loops, through the package's logger."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from gaborcl._errors import log

T = TypeVar("T")

_SECONDS_BETWEEN_REPORTS, _SECONDS_BETWEEN_PACES = 10.0, 3.0
SECONDS_LEFT = "seconds left: "


def progress(items: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Yield `items`, and say how far they have got every few seconds."""
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last > _SECONDS_BETWEEN_REPORTS:
            log.info("%s: %d of %d", what, done, total)
            last = time.monotonic()
        yield item


class Pace:
    """Logs how long a job's main work has still to go, which the progress bar reads."""

    def __init__(self) -> None:
        self._start = self._last = time.monotonic()

    def tell(self, done: float, total: float) -> None:
        now = time.monotonic()
        if done and now - self._last > _SECONDS_BETWEEN_PACES:
            log.debug(SECONDS_LEFT + "%.1f", (now - self._start) * max(total - done, 0) / done)
            self._last = now
