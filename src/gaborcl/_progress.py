"""Progress of long loops, through the package's logger."""

import time
from collections import defaultdict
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
    """Times each kind of a job's main work, and logs how long is to go for the progress bar."""

    def __init__(self) -> None:
        self._left: dict[str, float] = {}
        self._done: dict[str, float] = defaultdict(float)
        self._seconds: dict[str, float] = defaultdict(float)
        self._last_done = self._last_told = time.monotonic()

    def plan(self, **amounts: float) -> None:
        """So much of each kind is still to be done."""
        self._left = amounts
        self._tell()

    def did(self, kind: str, amount: float) -> None:
        """All the time since the last work went into this."""
        now = time.monotonic()
        self._seconds[kind] += now - self._last_done
        self._done[kind] += amount
        self._last_done = now
        if kind in self._left:
            self._left[kind] = max(self._left[kind] - amount, 0)
        if now - self._last_told > _SECONDS_BETWEEN_PACES:
            self._tell()

    def _tell(self) -> None:
        if self._left and all(self._done[kind] for kind in self._left):
            each = (x * self._seconds[kind] / self._done[kind] for kind, x in self._left.items())
            log.debug(SECONDS_LEFT + "%.1f", sum(each))
            self._last_told = time.monotonic()
