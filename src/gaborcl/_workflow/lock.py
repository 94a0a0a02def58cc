"""One run at a time in a folder of results.

Snakemake's own lock outlives a killed run, belongs to the working directory, and is taken only
after the plan has replaced old work. This one ends with its process.
"""

import contextlib
import errno
import fcntl
import os
import socket
from pathlib import Path
from typing import TextIO

from gaborcl._errors import InputError

# Closing any descriptor of a file ends the process's lock on it, so each is opened only once.
_held: dict[Path, TextIO] = {}


def acquire(path: Path) -> None:
    """Lock this file until `release_all` or the end of the process.

    Where it cannot be written, or its file system has no locks, the run goes on without one.
    """
    path = path.resolve()
    if path in _held:
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+", encoding="utf-8", errors="replace")
    except OSError:
        return
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        with file:
            file.seek(0)
            holder = file.read().strip() or "just started"
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise InputError(
                f"is in use by another run ({holder}). Wait for it, stop it, or set another outdir."
            ) from None
        return
    _held[path] = file
    with contextlib.suppress(OSError):
        file.truncate(0)
        os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}\n".encode())


def release_all() -> None:
    while _held:
        _held.popitem()[1].close()
