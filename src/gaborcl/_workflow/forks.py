"""Local jobs that start in milliseconds.

Snakemake starts a new interpreter for each script, and its imports take a second: more than most
jobs of a small study. Here the same scripts run in forks of one process, which did those imports
while Snakemake was starting. Nothing else changes, and without this module all still works.
"""

import contextlib
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from multiprocessing import connection, forkserver, resource_tracker

from gaborcl._workflow.ending import exit_status, interrupts

PRELOAD = ["gaborcl._workflow.preload"]
_STATUS = threading.Lock()
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# The server's socket lies 32 bytes below the temporary folder, and a socket's path holds 103.
_LONGEST_TMPDIR = 70


@contextlib.contextmanager
def _short_tmpdir() -> Iterator[None]:
    usual = tempfile.gettempdir()
    if len(os.fsencode(usual)) > _LONGEST_TMPDIR:
        tempfile.tempdir = "/tmp"
    try:
        yield
    finally:
        tempfile.tempdir = usual


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts meanwhile does not hear Ctrl-C until it asks to."""
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def start_server() -> bool:
    """Begin the imports, beside whatever this process does next. False if that is not possible."""
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    # NumPy and SciPy each bring an OpenBLAS, whose idle threads would spin on the other's cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    multiprocessing.set_forkserver_preload(PRELOAD)
    try:
        # The server would start this itself, which lets Ctrl-C through again.
        resource_tracker.ensure_running()
        with _short_tmpdir(), _ctrl_c_held_back():
            forkserver.ensure_running()
    except OSError:
        return False
    return True


def _end_with_the_run() -> None:
    """A job that outlived a killed run would write among the files of the next."""
    if run := multiprocessing.parent_process():
        run.join()
        os._exit(1)


def _run(script: str, threads: int) -> None:
    from threadpoolctl import threadpool_limits

    threading.Thread(target=_end_with_the_run, daemon=True).start()
    os.environ.update(dict.fromkeys(_THREADS, str(threads)))
    if threads > 1:
        threadpool_limits(threads)
    try:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        runpy.run_path(script, run_name="__main__")
        # The work is done, and a late Ctrl-C must not make it count as failed.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except KeyboardInterrupt:
        sys.exit(exit_status(signal.SIGINT))


def run_script(script: str, threads: int) -> None:
    """Run a job's script in a fork, and wait for it."""
    fork = multiprocessing.get_context("forkserver").Process(target=_run, args=(script, threads))
    # Starting one fork collects the status of any other, which can be read only once.
    with _STATUS:
        fork.start()
    while not connection.wait([fork.sentinel], timeout=1):
        # A fork that began after Ctrl-C has not heard it.
        if interrupts.received == signal.SIGINT and fork.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(fork.pid, signal.SIGINT)
    with _STATUS:
        fork.join()
    if fork.exitcode and interrupts.received == signal.SIGINT:
        # Snakemake does not report this as the job's failure.
        raise KeyboardInterrupt
    if fork.exitcode:
        raise subprocess.CalledProcessError(fork.exitcode, script)
