"""What a run says: one progress bar, then its results or its errors."""

import logging
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from gaborcl._workflow.digest import terminal_lines

if TYPE_CHECKING:
    from gaborcl._workflow.study import Study

# The key in Snakemake's config that tells jobs to leave their errors to `fail`.
ERRORS_REPEATED = "errors_repeated"
# What Snakemake says of a failed job, which `fail` says better.
_OF_FAILED_JOBS = ("RuleException", "Error in rule", "Exiting because", "WorkflowError:\nAt least")
_MOST_TABLES = 3


def stop(message: str) -> NoReturn:
    """End the run with one message and no traceback."""
    print(f"gaborcl: {message}", file=sys.stderr)
    sys.exit(2)


class Terminal:
    """Shows a progress bar in place of Snakemake's messages, which stay in its log.

    It leaves them alone if the output is not a terminal, or if an option asks for more or less.
    """

    def __init__(self, workflow: Any, study: "Study") -> None:
        self._workflow, self._study = workflow, study
        self._started, self._hushed = time.time(), False
        self._bar: Any = None
        self._seconds: dict[int, float] = {}
        asked = workflow.output_settings
        self._silent = bool(asked.quiet)
        usual = asked.verbose or asked.quiet or asked.printshellcmds or asked.dryrun
        if study.standalone and sys.stderr.isatty() and workflow.is_main_process and not usual:
            for handler in workflow.logger_manager.logger.handlers:
                if handler.name == "DefaultStreamHandler":
                    handler.addFilter(self._shown)

    def _shown(self, record: logging.LogRecord) -> bool:
        event, text = str(getattr(record, "event", "")), record.getMessage()
        self._hushed |= event == "workflow_started"
        if event == "job_finished" and self._bar is not None:
            self._bar.update(self._seconds.get(vars(record)["job_id"], 0))
        if text.startswith("Nothing to be done"):
            print("Everything is up to date.")
            self.succeed()
        grave = record.levelno >= logging.WARNING and event != "job_error"
        return not self._hushed or (grave and not text.startswith(_OF_FAILED_JOBS))

    def start(self) -> None:
        if not self._hushed:
            return
        from tqdm import tqdm

        jobs = self._workflow.dag.needrun_jobs()
        self._seconds = {job.jobid: job.resources.get("work_ms", 0) / 1000 for job in jobs}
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
        if self._bar is not None:
            self._bar.close()
        study, lines = self._study, [""]
        files = {Path(path) for job in self._workflow.dag.jobs for path in job.output}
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
        """Repeat what this run's failed jobs logged, wherever they ran."""
        if self._bar is not None:
            self._bar.close()
        unexplained = (
            "A job stopped without a message, as it does if it is killed or the disk is full. "
            f"See {', '.join(log)}. The same command resumes the run."
        )
        for cause in logged_errors(self._study.logs, since=self._started) or [unexplained]:
            print(f"\ngaborcl: {cause}", file=sys.stderr)


def logged_errors(logs: Path, *, since: float) -> list[str]:
    """The sentences of the jobs that failed since a time."""
    recent = [path for path in sorted(logs.rglob("*.log")) if path.stat().st_mtime >= since - 1]
    lines = [line for path in recent for line in path.read_text("utf-8", "replace").splitlines()]
    return list(dict.fromkeys(line[6:] for line in lines if line.startswith("ERROR ")))
