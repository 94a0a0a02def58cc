"""The coverage of each experiment's maps, by which those with other maps share their model."""

import contextlib
import hashlib
import json
from pathlib import Path

from gaborcl._errors import InputError, no_warnings
from gaborcl._experiment.coverage import coverage_digest
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import FORMAT_VERSION, write_text


class Coverages:
    """Digests, kept in a file so that a map is read again only if its survey may differ."""

    def __init__(self, store: Path, *, keep: bool) -> None:
        self._store, self._keep = store, keep
        self._known: dict[str, str] = {}
        with contextlib.suppress(OSError, ValueError, KeyError):
            self._known = json.loads(store.read_text(encoding="utf-8"))["coverages"]

    def of(self, settings: Settings, described: str) -> str | None:
        """`described` is all that the survey depends on. None if the maps cannot be read, which
        their jobs will explain.
        """
        key = hashlib.sha256(described.encode()).hexdigest()
        if key not in self._known:
            try:
                with no_warnings():
                    self._known[key] = coverage_digest(settings)
            except (InputError, MemoryError):
                return None
            if self._keep:
                record = {"format_version": FORMAT_VERSION, "coverages": self._known}
                # A finished study may be read-only.
                with contextlib.suppress(OSError):
                    write_text(self._store, json.dumps(record, indent=1))
        return self._known[key]
