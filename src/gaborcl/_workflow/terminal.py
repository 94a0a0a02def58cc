"""What a run says: one progress bar, then its results or its errors."""

import logging
import math
import sys
import threading
import time
from pathlib import Path
from typing import Any

from gaborcl._workflow.digest import terminal_lines
from gaborcl._workflow.ending import interrupts, stop_interrupted
from gaborcl._workflow.engine import Estimate, Message
from gaborcl._workflow.study import Study
from gaborcl._workflow.time_left import JobTime, TimeLeft

_MOST_TABLES = 3


class Terminal:
    """Shows a progress bar in place of Snakemake's messages, which stay in its log.

    It leaves them alone if the output is not a terminal, or if an option asks for more or less.
    """

    def __init__(self, study: Study) -> None:
        self._engine, self._study = study.engine, study
        self._started, self._hushed = time.time(), False
        self._bar: Any = None
        self._time_left = TimeLeft({}, 1)
        self._surveys: set[int] = set()
        self._outdated = threading.Event()
        self._silent = self._engine.quiet
        if self._engine.standalone and self._engine.is_main_process and sys.stderr.isatty():
            self._engine.filter_messages(self._shown)

    def _shown(self, record: logging.LogRecord) -> bool:
        message = Message(record)
        self._hushed |= message.starts_run
        self._time_left.start(message.started_jobs, time.monotonic())
        if message.finished_job is not None:
            self._time_left.finish(message.finished_job, time.monotonic())
        if message.finished_job in self._surveys:
            self._surveys.remove(message.finished_job)
            self._outdated.set()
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

        jobs = self._engine.estimates()
        if not jobs:
            self._hushed = False
            return
        self._surveys = {number for number, job in jobs.items() if job.is_survey}
        self._time_left = TimeLeft(self._work(jobs), self._engine.cores)
        layout = f"{len(jobs)} jobs " + "{percentage:3.0f}% |{bar}| {elapsed}{desc}"
        self._bar = tqdm(total=1, bar_format=layout, leave=False)
        threading.Thread(target=self._tick, daemon=True).start()

    def _work(self, jobs: dict[int, Estimate]) -> dict[int, JobTime]:
        names = self._study.experiments.keys() & {job.experiment for job in jobs.values()}
        unsized = {name for name in names if self._surveys and not self._study.measured(name)}
        return {
            number: JobTime(job.seconds, job.threads, job.experiment not in unsized, job.log)
            for number, job in jobs.items()
        }

    def _tick(self) -> None:
        """The bar shows the share of the time that has passed, once the rest is known."""
        bar, began = self._bar, time.monotonic()
        while not bar.disable:
            if self._outdated.is_set():
                self._outdated.clear()
                self._time_left.revise(self._work(self._engine.estimates()))
            if self._time_left.is_known:
                now = time.monotonic()
                left = self._time_left.seconds(now)
                bar.n = (now - began) / (now - began + left + 1e-6)
                bar.desc = f", {bar.format_interval(math.ceil(left))} left"
            bar.refresh()
            self._outdated.wait(1)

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
        if study.report in files:
            lines.append(f"Report: {study.report}")
        if not self._silent:
            print("\n".join(lines))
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
