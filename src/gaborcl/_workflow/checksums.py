"""What the user's files hold, so that a copy or a new date is not taken for an edit."""

import contextlib
import hashlib
import json
import sys
from pathlib import Path

from gaborcl._errors import InputError
from gaborcl._io.store import FORMAT_VERSION, write_text

# Reading more than this takes long enough to deserve a word.
_MANY_BYTES = 2e9


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _state(path: Path) -> str:
    """What changes whenever a file does, even if it is swapped for an older one."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


class Checksums:
    """SHA-256 sums, kept in a file so that an input is read again only if it may differ."""

    def __init__(self, store: Path) -> None:
        self._store = store
        # By path, the state in which a file was last read, and its sum.
        self._known: dict[str, list[str]] = {}
        with contextlib.suppress(OSError, ValueError, KeyError):
            self._known = json.loads(store.read_text(encoding="utf-8"))["files"]

    def __getitem__(self, path: Path) -> str:
        """The sum when the file was last read. One that never was has none yet."""
        _, checksum = self._known.get(str(path), ("", ""))
        return checksum

    def refresh(self, paths: list[Path], *, keep: bool) -> None:
        """Read the files that may have changed.

        Unless the sums are to be kept, new files are not read: no result can have come from them.
        """
        try:
            states = {str(path): _state(path) for path in paths if keep or self[path]}
            known = {name: state for name, (state, _) in self._known.items()}
            changed = [name for name, state in states.items() if state != known.get(name)]
            size = sum(Path(name).stat().st_size for name in changed)
            if size > _MANY_BYTES:
                print(f"Taking the checksums of {size / 1e9:.0f} GB of inputs.", file=sys.stderr)
            for name in changed:
                self._known[name] = [states[name], sha256(Path(name))]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check it.") from None
        if keep and changed:
            text = json.dumps({"format_version": FORMAT_VERSION, "files": self._known}, indent=1)
            # A finished study may be read-only. Any other run is told so when it first writes.
            with contextlib.suppress(OSError):
                write_text(self._store, text)
