"""What surrounds the script of every rule: its log, its warnings and its errors."""

import ctypes
import errno
import logging
import resource
import signal
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import ducc0
import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.store import NOTICES
from gaborcl._workflow.ending import ERRORS_REPEATED, exit_status
from gaborcl._workflow.feasibility import MEMORY_LIMIT, check_memory
from gaborcl._workflow.sizes import SIZES_FILE, read_sizes
from gaborcl._workflow.work import Work

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def _line(record: logging.LogRecord) -> str:
    return " ".join(record.getMessage().split())


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(_line(record))


def stored_notices(paths: Iterable[str]) -> list[str]:
    """The warnings that were given on the way to the .npz files among `paths`."""
    found: list[str] = []
    for path in paths:
        if path.endswith(".npz"):
            with np.load(path) as arrays:
                found += arrays[NOTICES].tolist() if NOTICES in arrays else []
    return list(dict.fromkeys(found))


def _hand_on(snakemake: Any, messages: list[str]) -> None:
    outputs = [path for path in snakemake.output if path.endswith(".npz")]
    ours = [path for path in snakemake.input if path not in snakemake.input.get("files", [])]
    if outputs and (notices := list(dict.fromkeys([*stored_notices(ours), *messages]))):
        for path in outputs:
            with ZipFile(path, "a") as archive, archive.open(f"{NOTICES}.npy", "w") as file:
                np.save(file, notices)


def _cause(error: Exception, snakemake: Any) -> str:
    step = f"The {snakemake.rule} step"
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            f"{step} ran out of memory. Run fewer jobs at once (--cores), or use a larger machine."
        )
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        return (
            f"{step} could not use {error.filename or snakemake.output[0]}: {error.strerror}. "
            f"{'Free some space' if full else 'Correct that'} and run again; finished work is kept."
        )
    return (
        f"{step} failed with {type(error).__name__}: {error}. "
        f"That is a bug in gaborcl; please report it with {snakemake.log[0]}."
    )


def _check_memory(work: Work, available_mb: float | None) -> None:
    """Every job that follows a survey first makes sure that the largest of them can fit."""
    survey = work.paths.get("survey")
    if available_mb is None or survey is None or work.paths.get("config") is None:
        return
    if sizes := read_sizes(Path(survey).parent / SIZES_FILE):
        check_memory(work.settings, sizes, available_mb)


def keep_freed_memory() -> None:
    """Have glibc reuse large temporary arrays. Getting their pages anew takes a third of a fit."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**27)


@contextmanager
def job(snakemake: Any) -> Iterator[Work]:
    """Run a script's work, and give it the rule's inputs.

    Warnings go to the terminal, the log and the .npz outputs. An error ends the job with one
    sentence in the log, which the main process repeats.
    """
    label = snakemake.wildcards.get("experiment", snakemake.rule)
    file = logging.FileHandler(snakemake.log[0], "w", "utf-8")
    file.setFormatter(logging.Formatter("%(levelname)s %(message)s"))
    terminal, notices = logging.StreamHandler(), _Notices()
    # A terminal has the progress bar instead, which a warning overwrites.
    clear, lowest = ("\r\033[K", logging.WARNING) if sys.stderr.isatty() else ("", logging.INFO)
    terminal.setFormatter(logging.Formatter(f"{clear}{label} ({snakemake.rule}): %(message)s"))
    terminal.addFilter(lambda record: lowest <= record.levelno < logging.ERROR)
    terminal.addFilter(lambda record: _line(record) not in notices.messages)
    log.handlers, log.propagate = [file, terminal, notices], False
    log.setLevel(logging.DEBUG)
    start, cpu_start = time.monotonic(), time.process_time()
    keep_freed_memory()
    try:
        ducc0.misc.resize_thread_pool(snakemake.threads)
        work = Work(snakemake.input)
        _check_memory(work, snakemake.config.get(MEMORY_LIMIT))
        yield work
        _hand_on(snakemake, notices.messages)
    except KeyboardInterrupt:
        log.debug("interrupted")
        sys.exit(exit_status(signal.SIGINT))
    except Exception as error:
        logging.raiseExceptions = False
        cause = f"{label}: {' '.join(_cause(error, snakemake).split())}"
        log.error("%s", cause, exc_info=not isinstance(error, InputError))
        # The log may be on a disk that is full, and another workflow does not read it out.
        if isinstance(error, OSError) or not snakemake.config.get(ERRORS_REPEATED):
            print(f"gaborcl: {cause}", file=sys.stderr)
        sys.exit(1)
    unit = 1 if sys.platform == "darwin" else 1024
    log.debug(
        "%s done in %.2f s (estimate %.2f) on %d threads, using %.2f s of CPU, "
        "with a peak of %d MB (request %s)",
        snakemake.rule,
        time.monotonic() - start,
        snakemake.resources.get("work_ms", 0) / 1000,
        snakemake.threads,
        time.process_time() - cpu_start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit // 10**6,
        snakemake.resources.get("mem_mb"),
    )
