"""What a run says: one progress bar, then its results or its errors."""

import logging
import sys
import threading
import time
from pathlib import Path
from typing import Any

from gaborcl._workflow.digest import terminal_lines
from gaborcl._workflow.ending import interrupts, stop_interrupted
from gaborcl._workflow.engine import Message
from gaborcl._workflow.study import Study

_MOST_TABLES = 3


class Terminal:
    """Shows a progress bar in place of Snakemake's messages, which stay in its log.

    It leaves them alone if the output is not a terminal, or if an option asks for more or less.
    """

    def __init__(self, study: Study) -> None:
        self._engine, self._study = study.engine, study
        self._started, self._hushed = time.time(), False
        self._bar: Any = None
        self._seconds: dict[int, float] = {}
        self._silent = self._engine.quiet
        if self._engine.standalone and self._engine.is_main_process and sys.stderr.isatty():
            self._engine.filter_messages(self._shown)

    def _shown(self, record: logging.LogRecord) -> bool:
        message = Message(record)
        self._hushed |= message.starts_run
        if message.finished_job is not None and self._bar is not None:
            self._bar.update(self._seconds.get(message.finished_job, 0))
        if message.nothing_to_do:
            print("Everything is up to date.")
            self.succeed()
        # `fail` says better why a job failed.
        grave = record.levelno >= logging.WARNING and not message.tells_of_failure
        return grave or not self._hushed

    def start(self) -> None:
        interrupts.watch()
        if not self._hushed:
            return
        from tqdm import tqdm

        self._seconds = self._engine.seconds_of_jobs()
        if not self._seconds:
            self._hushed = False
            return
        self._bar = tqdm(
            total=sum(self._seconds.values()) + 1e-6,
            bar_format=f"{len(self._seconds)} jobs "
            + "{percentage:3.0f}% |{bar}| {elapsed}, {remaining} left",
            smoothing=0,
            leave=False,
        )
        threading.Thread(target=self._tick, daemon=True).start()

    def _tick(self) -> None:
        while not self._bar.disable:
            self._bar.refresh()
            time.sleep(1)

    def succeed(self) -> None:
        """The main numbers of what was asked for, its warnings, and where it is."""
        interrupts.unwatch()
        if self._bar is not None:
            self._bar.close()
        study, lines = self._study, [""]
        files = self._engine.outputs()
        names = ["paper"] if study.config.paper else list(study.config.experiments)
        for folder in (study.outdir / name for name in names):
            if made := [path for path in files if folder in path.parents and path.exists()]:
                lines.append(f"{folder.name}: results are in {folder}")
                digest = terminal_lines(made, table=len(names) <= _MOST_TABLES)
                lines += [f"  {line}" for line in digest]
        if not self._silent:
            print("\n".join([*lines, *[f"Report: {study.report}"] * (study.report in files)]))
            sys.stdout.flush()

    def fail(self, log: list[str]) -> None:
        """Repeat what this run's failed jobs logged, wherever they ran, or say what ended it."""
        interrupts.unwatch()
        if self._bar is not None:
            self._bar.close()
        causes = logged_errors(self._study.logs, since=self._started)
        for cause in causes:
            print(f"\ngaborcl: {cause}", file=sys.stderr)
        if interrupts.received is not None:
            stop_interrupted(interrupts.received)
        if not causes:
            print(
                "\ngaborcl: A job stopped without a message, as it does if it is killed or the "
                f"disk is full. See {', '.join(log)}. The same command resumes the run.",
                file=sys.stderr,
            )


def logged_errors(logs: Path, *, since: float) -> list[str]:
    """The sentences of the jobs that failed since a time."""
    recent = [path for path in sorted(logs.rglob("*.log")) if path.stat().st_mtime >= since - 1]
    lines = [line for path in recent for line in path.read_text("utf-8", "replace").splitlines()]
    return list(dict.fromkeys(line[6:] for line in lines if line.startswith("ERROR ")))
