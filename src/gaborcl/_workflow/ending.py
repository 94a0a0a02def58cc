"""How a run ends before its time: refused, or interrupted."""

import signal
import sys
import threading
from types import FrameType
from typing import Any, NoReturn

# The key in Snakemake's config that tells jobs to leave their errors to the main process.
ERRORS_REPEATED = "errors_repeated"


def stop(message: str, status: int = 2) -> NoReturn:
    """End the run with one message and no traceback."""
    print(f"gaborcl: {message}", file=sys.stderr)
    sys.exit(status)


def exit_status(received: signal.Signals) -> int:
    """That which a shell gives a program that a signal ended."""
    return 128 + received


def stop_interrupted(received: signal.Signals) -> NoReturn:
    print(file=sys.stderr)
    stop(
        "The run was interrupted. Finished work is kept, and the same command will resume it.",
        exit_status(received),
    )


class Interrupts:
    """Notes Ctrl-C or a request to terminate, which Snakemake reports as a plain failure."""

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._handlers: dict[int, Any] = {}

    def watch(self) -> None:
        self.received = None
        if threading.current_thread() is not threading.main_thread():
            return
        for number in (signal.SIGINT, signal.SIGTERM):
            handler = signal.getsignal(number)
            if callable(handler) and handler != self._note:
                self._handlers[number] = signal.signal(number, self._note)

    def unwatch(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = signal.Signals(number)
        self._handlers[number](number, frame)


# Signals belong to the process, so there is one.
interrupts = Interrupts()
