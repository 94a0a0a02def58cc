"""Runs one job: `python -m gaborcl._workflow.execute JOB_FILE LOG_FILE THREADS`."""

import errno
import logging
import resource
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import ducc0
from threadpoolctl import threadpool_limits

from gaborcl._errors import InputError, log
from gaborcl._workflow.job import Job


def action_of(job: Job) -> Callable[[Job], None]:
    """The job's step. Only its own module is imported, since jobs start often."""
    module, function = job.action.split(":")
    action: Callable[[Job], None] = getattr(import_module(f"gaborcl.{module}"), function)
    return action


def _cause(error: Exception, job: Job, log_path: Path) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            f"The {job.rule} step ran out of memory. "
            f"Run fewer jobs at once (--cores), or use a larger machine."
        )
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "Free some space" if full else "Correct that"
        return (
            f"The {job.rule} step could not use {error.filename or job.output}: {error.strerror}. "
            f"{cure} and run again; finished work is kept."
        )
    return (
        f"The {job.rule} step failed with {type(error).__name__}: {error}. "
        f"That is a bug in gaborcl; please report it with {log_path}."
    )


def execute(job: Job, log_path: Path, threads: int) -> int:
    """Run the job on at most `threads` threads. Progress goes to its log and to the terminal."""
    file, terminal = logging.FileHandler(log_path, "w", "utf-8"), logging.StreamHandler()
    file.setFormatter(logging.Formatter("%(levelname)s %(message)s"))
    terminal.setFormatter(logging.Formatter(f"{job.label} ({job.rule}): %(message)s"))
    # The main process reports errors, once, when the run ends.
    terminal.addFilter(lambda record: logging.INFO <= record.levelno < logging.ERROR)
    log.handlers = [file, terminal]
    log.setLevel(logging.DEBUG)
    start = time.monotonic()
    log.debug("%s, on %d threads", job.label, threads)
    try:
        action = action_of(job)
        ducc0.misc.resize_thread_pool(threads)
        with threadpool_limits(threads):
            action(job)
    except Exception as error:
        logging.raiseExceptions = False
        cause = f"{job.label}: {' '.join(_cause(error, job, log_path).split())}"
        log.error("%s", cause, exc_info=not isinstance(error, InputError))
        if isinstance(error, OSError):
            # The log may be on the disk that is full.
            print(cause, file=sys.stderr)
        return 1
    log.debug("done in %.1f s, with a peak of %d MB", time.monotonic() - start, _peak_mb())
    return 0


def _peak_mb() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit // 10**6


if __name__ == "__main__":
    described = Job.from_json(Path(sys.argv[1]).read_text(encoding="utf-8"))
    sys.exit(execute(described, Path(sys.argv[2]), int(sys.argv[3])))
