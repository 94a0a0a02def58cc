"""How the package speaks to its user."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("gaborcl")


class InputError(ValueError):
    """Bad input. The message names the file or key, the cause and the cure."""


@contextmanager
def no_warnings() -> Iterator[None]:
    """For work whose warnings are given elsewhere."""
    log.addFilter(only_errors := lambda record: record.levelno >= logging.ERROR)
    try:
        yield
    finally:
        log.removeFilter(only_errors)
