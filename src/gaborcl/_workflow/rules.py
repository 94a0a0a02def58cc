"""What the Snakefile asks of the plan."""

import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
import yaml

from gaborcl._config.load import load_config
from gaborcl._errors import InputError
from gaborcl._io.store import write_text
from gaborcl._workflow import experiment_plan, terminal
from gaborcl._workflow.job import LOGS, ONLY, STORE, Job, job_file, log_file, paths_in
from gaborcl._workflow.location import default_config
from gaborcl._workflow.plan import Plan
from gaborcl._workflow.study import plan_study

# Tells a rule's properties for one job, given its wildcards.
Lookup = Callable[[Any], Any]


def _key(wildcards: Any) -> str:
    """A rule with one job has no wildcard, and that job's key is `ONLY`."""
    return str(wildcards.get("key", ONLY))


def machine_mb() -> int:
    """The machine's memory, or a container's share of it."""
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else ""
    return int(
        min(psutil.virtual_memory().total, int(text) if text.isdecimal() else sys.maxsize) / 1e6
    )


def _available_mb(workflow: Any) -> float:
    given = workflow.resource_settings.resources.get("mem_mb")
    limit = getattr(given, "value", given)
    if limit is not None:
        return float(limit)
    return machine_mb() if workflow.local_exec else float("inf")


class Rules:
    """The plan of the config that Snakemake was given, as properties of rules.

    The Snakefile has no `configfile:`, since Snakemake would merge the user's file into that one.
    """

    def __init__(self, workflow: Any) -> None:
        paths = [Path(path) for path in workflow.overwrite_configfiles] or [default_config()]
        try:
            self._config = load_config(paths, workflow.config_settings.config)
            # Snakemake reads the Snakefile again on each cluster node. Jobs there follow the
            # descriptions that the main process wrote.
            self._plan = (
                plan_study(self._config) if workflow.is_main_process else Plan(self._config)
            )
            if workflow.is_main_process:
                self._plan.check_memory(_available_mb(workflow))
        except InputError as error:
            terminal.stop(str(error))
        self.outdir, self.targets = self._config.outdir, self._plan.targets
        self.report = terminal.report_path(self._config)
        self._started = time.time()

    @property
    def settings(self) -> str:
        """The config as YAML, for the report."""
        given = self._config.model_dump(mode="json", exclude_unset=True)
        return yaml.safe_dump(given, sort_keys=False, default_flow_style=None, allow_unicode=True)

    def job(self, rule: str, key: str) -> Job:
        if (rule, key) in self._plan.jobs:
            return self._plan.jobs[rule, key]
        if self._plan.jobs:
            terminal.stop(
                f"This config makes no {rule} for {key}. Check the path that you asked for."
            )
        return Job.from_json(job_file(self.outdir, rule, key).read_text(encoding="utf-8"))

    def stored(self, rule: str, suffix: str = ".npz") -> str:
        """The output pattern of a rule that writes to the store."""
        return str(self.outdir / STORE / rule / f"{{key}}{suffix}")

    def results(self, rule: str) -> list[str]:
        """The output patterns of a rule that writes to an experiment's folder."""
        names = "|".join(re.escape(name) for name in self._config.experiments)
        return [
            str(self.outdir / f"{{key,{names}}}" / file) for file in experiment_plan.RESULTS[rule]
        ]

    def log(self, rule: str, key: str = "{key}") -> str:
        return str(log_file(self.outdir, rule, key))

    def inputs(self, rule: str) -> Lookup:
        return lambda wildcards: list(
            dict.fromkeys(paths_in(self.job(rule, _key(wildcards)).inputs))
        )

    def command(self, rule: str) -> Lookup:
        """The words of the job's command, which its log and its threads complete."""
        start = [sys.executable, "-m", "gaborcl._workflow.execute"]
        return lambda wildcards: [*start, str(job_file(self.outdir, rule, _key(wildcards)))]

    def threads(self, rule: str) -> Lookup:
        return lambda wildcards: self.job(rule, _key(wildcards)).cost.threads

    def resources(self, rule: str) -> dict[str, Lookup]:
        return {
            "mem_mb": lambda wildcards: self.job(rule, _key(wildcards)).cost.mem_mb,
            "runtime": lambda wildcards: self.job(rule, _key(wildcards)).cost.runtime,
        }

    def start(self) -> None:
        """Describe each job in a file, for the process that will run it."""
        try:
            for (rule, key), job in self._plan.jobs.items():
                path, text = job_file(self.outdir, rule, key), job.to_json()
                if not path.exists() or path.read_text(encoding="utf-8") != text:
                    write_text(path, text)
        except OSError as error:
            terminal.stop(
                f"Cannot write to {self.outdir}: {error.strerror}. Free some space, or choose "
                "another outdir."
            )

    def succeed(self) -> None:
        terminal.print_summary(self._config)

    def fail(self) -> None:
        terminal.print_errors(self.outdir / LOGS, since=self._started)
