"""All that gaborcl takes from Snakemake beyond its documented interface.

These names change within a major version. Where one is missing, a comfort such as the progress bar
gives way to Snakemake's plain behaviour, and anything else names the version to install.
"""

import contextlib
import io
import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gaborcl._workflow.ending import stop

TESTED_VERSION = "9.27.2"
# What each job's script imports, to read its `snakemake` object.
JOB_MODULE = "snakemake.iocontainers"
_CHANGED = (AttributeError, ImportError, KeyError, TypeError)


@contextlib.contextmanager
def _required() -> Iterator[None]:
    try:
        yield
    except _CHANGED as error:
        stop(
            f"Snakemake {version('snakemake')} has changed something that gaborcl needs ({error}). "
            f"Install a version that is known to work: pip install snakemake=={TESTED_VERSION}"
        )


def _optional() -> contextlib.suppress:
    return contextlib.suppress(*_CHANGED)


class CommandLine:
    """Snakemake's options, parsed. `config` holds the entries of --config, and may be changed."""

    def __init__(self, words: Sequence[str]) -> None:
        with _required():
            from snakemake.cli import args_to_api, parse_args

        said = io.StringIO()
        try:
            with contextlib.redirect_stderr(said):
                parsed = parse_args(list(words))
        finally:
            sys.stderr.write(re.sub(r"(?m)^Using profile.*\n", "", said.getvalue()))
        with _required():
            self._parser, self._options = parsed
            self._execute = args_to_api
            self.config_files = [Path(path) for path in self._options.configfile or []]
            self.config: list[str] | None = self._options.config
            self.is_local = self._options.executor in (None, "local")

    def lift_rate_limit(self) -> None:
        """The limit is for schedulers, and its timer would hold the end of a run for a second."""
        self._options.max_jobs_per_timespan = None

    def default_memory(self, mem_mb: int) -> None:
        """Limit the memory of all running jobs together, unless an option does."""
        with _optional():
            from snakemake.resources import Resources

            resources = self._options.resources
            if resources.get("mem_mb").value is None:
                limits = {name: limit.value for name, limit in resources.items()}
                self._options.resources = Resources.from_mapping(limits | {"mem_mb": mem_mb})

    def run(self) -> bool:
        """Whether the run succeeds."""
        self._options.config = self.config
        return bool(self._execute(self._options, self._parser))


def hide_message(start: str) -> None:
    """Drop the messages of Snakemake that begin so."""
    with _optional():
        from snakemake.logging import logger

        logger.addFilter(lambda record: not str(record.msg).startswith(start))


def run_scripts_with(runner: Callable[[str, int], None]) -> None:
    """Have `runner(script, threads)` run Python scripts, unless they have special settings."""
    with _optional():
        from snakemake.script import PythonScript

        usual = PythonScript.execute_script

        def execute_script(script: Any, *arguments: Any, **options: Any) -> None:
            job = _plain_job(script, arguments)
            if job is None:
                usual(script, *arguments, **options)
            else:
                runner(*job)

        if usual.__module__ != __name__:
            PythonScript.execute_script = execute_script


def _plain_job(script: Any, arguments: tuple[Any, ...]) -> tuple[str, int] | None:
    """A script's file and threads, if it needs nothing but this Python."""
    with _optional():
        settings = (script.conda_env, script.container_img, script.env_modules, script.bench_record)
        if arguments and not any(settings):
            return str(arguments[0]), int(script.threads)
    return None


class Engine:
    """The `workflow` object of a Snakefile. It is made while common.smk is read."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        with _required():
            # Only our Snakefile and common.smk are being read.
            self.standalone = len(workflow.included_stack) == 2
            self.in_module = not workflow.modifier.is_main_snakefile()
            self.has_prefix = workflow.modifier.modify_path("x") != "x"
            self.config_files = [Path(path) for path in workflow.overwrite_configfiles]
            self.config_overrides: dict[str, Any] = workflow.config_settings.config
            # Cluster jobs read the Snakefile again, in processes of their own.
            self.is_main_process = bool(workflow.is_main_process)

    # What the plan needs. These are known only once all rules are read.

    def makes(self, path: Path) -> bool:
        """Whether a rule has this output."""
        with _required():
            return any(rule.is_producer(str(path)) for rule in self._workflow.rules)

    @property
    def executes(self) -> bool:
        """False in a dry run, and for options such as --rulegraph."""
        with _required():
            return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    @property
    def only_touches(self) -> bool:
        """Whether --touch marks outputs as up to date, in place of making them."""
        with _required():
            return bool(self._workflow.touch)

    def forget_files(self) -> None:
        """Have Snakemake look again at folders that it has listed."""
        with _required():
            self._workflow.iocache.deactivate()

    @property
    def memory_mb(self) -> float | None:
        """The limit on the memory of the run, if it has one."""
        with _optional():
            limit = self._workflow.resource_settings.resources.get("mem_mb").value
            return None if limit is None else float(limit)
        return None

    @property
    def deploys_with_conda(self) -> bool:
        """Whether an option asks Snakemake to activate each rule's conda environment."""
        with _optional():
            methods = self._workflow.deployment_settings.deployment_method
            return any(method.name == "CONDA" for method in methods)
        return False

    @property
    def cores(self) -> int:
        """How many the run may use at once."""
        with _optional():
            settings = self._workflow.resource_settings
            return int(settings.nodes or settings.cores or 1)
        return 1

    # What the terminal needs.

    @property
    def quiet(self) -> bool:
        with _optional():
            return bool(self._workflow.output_settings.quiet)
        return False

    def filter_messages(self, shown: Callable[[logging.LogRecord], bool]) -> None:
        """Choose what reaches the terminal, unless an option asks for more or less."""
        with _optional():
            asked = self._workflow.output_settings
            if asked.verbose or asked.quiet or asked.printshellcmds or asked.dryrun:
                return
            for handler in self._workflow.logger_manager.logger.handlers:
                if handler.name == "DefaultStreamHandler":
                    handler.addFilter(shown)

    def estimates(self) -> dict[int, "Estimate"]:
        """Each job that has yet to run, by its id, as its rule would size it now."""
        with _optional():
            found = {}
            for job in list(self._workflow.dag.needrun_jobs()):
                # `job.resources` keeps its first answer until the job is ready.
                asked = job.rule.expand_resources(job.wildcards_dict, job.input, job.attempt)
                found[job.jobid] = Estimate(
                    experiment=job.wildcards_dict.get("experiment"),
                    is_survey=job.output.get("sizes") is not None,
                    seconds=asked.get("work_ms", 0) / 1000,
                    threads=max(1, asked["_cores"]),
                    log=Path(job.log[0]) if job.log else None,
                )
            return found
        return {}

    def outputs(self) -> set[Path]:
        """The files of all the jobs that the targets need."""
        with _optional():
            return {Path(path) for job in self._workflow.dag.jobs for path in job.output}
        return set()


@dataclass(frozen=True, kw_only=True)
class Estimate:
    experiment: str | None
    is_survey: bool
    seconds: float
    threads: int
    log: Path | None


class Message:
    """What one of Snakemake's log records means. One that is not recognised means nothing."""

    # What Snakemake says of a failed job.
    _FAILURE = ("RuleException", "Error in rule", "Exiting because", "WorkflowError:\nAt least")

    def __init__(self, record: logging.LogRecord) -> None:
        event, text = str(getattr(record, "event", "")), record.getMessage()
        self.starts_run = event == "workflow_started"
        self.nothing_to_do = text.startswith("Nothing to be done")
        self.tells_of_failure = event == "job_error" or text.startswith(self._FAILURE)
        self.started_jobs = getattr(record, "jobs", []) if event == "job_started" else []
        self.finished_job = getattr(record, "job_id", None) if event == "job_finished" else None
