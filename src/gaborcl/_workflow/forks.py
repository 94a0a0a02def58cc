"""Local jobs that start in milliseconds.

Snakemake starts a new interpreter for each script, and its imports take a second: more than most
jobs of a small study. Here the same scripts run in forks of one process, which did those imports
while Snakemake was starting. Nothing else changes, and without this module all still works.
"""

import multiprocessing
import os
import runpy
import subprocess
import threading
from multiprocessing import connection, forkserver

PRELOAD = ["gaborcl._workflow.preload"]
_STATUS = threading.Lock()
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def start_server() -> None:
    """Begin the imports, beside whatever this process does next."""
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    # NumPy and SciPy each bring an OpenBLAS, whose idle threads would spin on the other's cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    multiprocessing.set_forkserver_preload(PRELOAD)
    forkserver.ensure_running()


def _run(script: str, threads: int) -> None:
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(_THREADS, str(threads)))
    if threads > 1:
        threadpool_limits(threads)
    runpy.run_path(script, run_name="__main__")


def run_script(script: str, threads: int) -> None:
    """Run a job's script in a fork, and wait for it."""
    fork = multiprocessing.get_context("forkserver").Process(target=_run, args=(script, threads))
    # Starting one fork collects the status of any other, which can be read only once.
    with _STATUS:
        fork.start()
    connection.wait([fork.sentinel])
    with _STATUS:
        fork.join()
    if fork.exitcode:
        raise subprocess.CalledProcessError(fork.exitcode, script)
