"""A checked config, and what the rules ask about it."""

import json
import re
import sys
import tempfile
from functools import cached_property
from pathlib import Path
from typing import Any

from gaborcl._config.load import load_config, parse_config
from gaborcl._config.sweep import with_points
from gaborcl._errors import InputError, no_warnings
from gaborcl._estimators.interface import Situation
from gaborcl._experiment.checks import check_settings
from gaborcl._experiment.design import situation_of
from gaborcl._experiment.filters import sky_outputs, sky_settings
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import FORMAT_VERSION, remove, write_text
from gaborcl._location import default_config
from gaborcl._survey.sizes import Sizes
from gaborcl._workflow import lock
from gaborcl._workflow.checksums import Checksums
from gaborcl._workflow.costs import Job, realisation_seconds
from gaborcl._workflow.coverages import Coverages
from gaborcl._workflow.ending import ERRORS_REPEATED, stop
from gaborcl._workflow.engine import Engine
from gaborcl._workflow.feasibility import MEMORY_LIMIT, check_counts, check_outline_memory
from gaborcl._workflow.sizes import SIZES_FILE, outline, read_sizes
from gaborcl._workflow.stages import (
    BEFORE_THE_MAPS,
    FROM_THE_SPECTRUM,
    beside_the_maps,
    stage_files,
    stage_settings,
)

# Simulations are drawn in aligned chunks of a power of two, so batches are one too.
_LARGEST_BATCH, _LARGEST_CHUNK = 512, 64
_BATCH_SECONDS, _WORTH_SHARING_SECONDS = 120, 2


def _stored_bytes(paths: str | list[str]) -> int:
    """Of those of an input's files that exist."""
    files = [Path(paths)] if isinstance(paths, str) else map(Path, paths)
    return sum(file.stat().st_size for file in files if file.is_file())


def _text(values: dict[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **values}, indent=1, default=str) + "\n"


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()


class Study:
    """The config of a Snakemake `workflow`, with `config` as its Snakefile sees it.

    The Snakefile has no `configfile:`, since Snakemake would merge the user's file into that one.
    """

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self.engine = engine = Engine(workflow)
        paths = engine.config_files or [default_config()]
        try:
            if engine.standalone or not (config or engine.in_module):
                self.config = load_config(paths, engine.config_overrides)
            else:
                self.config = parse_config(config, "the config given to gaborcl")
            if engine.has_prefix:
                raise InputError("A prefix would move your input files too. Set outdir instead.")
            experiments = with_points(self.config).experiments
        except InputError as error:
            stop(str(error))
        if engine.standalone:
            config[ERRORS_REPEATED] = True
        if engine.standalone and engine.is_main_process:
            config[MEMORY_LIMIT] = engine.memory_mb
        self.experiments = {name: Settings(one) for name, one in experiments.items()}
        self.outdir = self.config.outdir
        self.work, self.logs = self.outdir / "_work", self.outdir / "_logs"
        self.report = self.outdir / ("paper" if self.config.paper else "") / "report.html"
        self._described: dict[tuple[str, str], str] = {}
        self._covered: dict[str, str | None] = {}
        self._owners: dict[tuple[str, str], str] = {}
        self._situations: dict[str, Situation] = {}
        self._passed_as_current: set[str] = set()
        self._made: dict[Path, bool] = {}
        self._batches: dict[tuple[str, str], set[tuple[int, int]]] = {}

    def made(self, path: Path) -> bool:
        """Whether a rule makes this input file. That is known only once all rules are read."""
        if path not in self._made:
            self._made[path] = self.engine.makes(path)
        return self._made[path]

    def _check(self, settings: Settings) -> None:
        made = [path for path in settings.files if self.made(path)]
        if missing := [path for path in settings.missing if path not in made]:
            raise InputError(
                f"{missing[0]} is not a file. Check the path; it is relative to {Path.cwd()}."
            )
        try:
            check_settings(settings, allow_missing=True)
        except InputError as error:
            # A rule may be about to replace that file. The survey's job checks it again.
            if not any(str(path) in str(error) and path.exists() for path in made):
                raise

    @cached_property
    def outlines(self) -> dict[str, Sizes]:
        """Each experiment's outline. The first use checks every experiment, before any job."""
        limit = self.engine.memory_mb if self.engine.is_main_process else None
        found = {}
        try:
            # Jobs give the same warnings, and keep them.
            with no_warnings():
                for name, settings in self.experiments.items():
                    if self.engine.is_main_process:
                        self._check(settings)
                    found[name] = outline(settings)
                    check_counts(settings, found[name])
                    if limit is not None:
                        check_outline_memory(settings, found[name], limit)
        except InputError as error:
            stop(f"{name}: {error}")
        self._check_outputs_differ()
        return found

    def skies(self, name: str) -> list[str]:
        """The names of those that an experiment's pipelines filter."""
        try:
            return list(sky_outputs(self.experiments[name]))
        except InputError as error:
            stop(f"{name}: {error}")

    def _check_outputs_differ(self) -> None:
        first_user: dict[Path, str] = {}
        skies = {name: sky_settings(settings) for name, settings in self.experiments.items()}
        for name, settings in self.experiments.items():
            for path in sky_outputs(settings).values():
                other = first_user.setdefault(path, name)
                if other != name and skies[other] != skies[name]:
                    stop(
                        f"{other} and {name} have different skies, but both expect {path}. Give "
                        "each its own filter.pipeline.outputs."
                    )

    def files(self, name: str, stage: str) -> list[Path]:
        """The user's files that a stage opens. Filtered skies may be absent: their job says so."""
        files = stage_files(self.checked(name), stage)
        if stage == "filtered_skies":
            return [path for path in files if path.is_file() or self.made(path)]
        return beside_the_maps(self.checked(name), files) if self._coverage(name, stage) else files

    def checked(self, name: str) -> Settings:
        """An experiment's settings, once every experiment has passed its checks."""
        assert name in self.outlines
        return self.experiments[name]

    def situation(self, name: str) -> Situation:
        """It is the same before a rule has made any of the files and after."""
        if name not in self._situations:
            settings = self.checked(name)
            has_files = not any(self.made(path) for path in settings.files)
            try:
                self._situations[name] = situation_of(settings, has_files=has_files)
            except InputError as error:
                stop(f"{name}: {error}")
        return self._situations[name]

    def measured(self, name: str) -> Sizes | None:
        """The sizes of an experiment's survey, if that has been made with today's settings."""
        owner = self.owner(name, "survey")
        if not _holds(self._record(owner, "survey"), self._describe(owner, "survey")):
            return None
        return read_sizes(self.work / owner / SIZES_FILE)

    def job(self, name: str, inputs: Any, count: int = 1) -> Job:
        """What decides the cost of one of an experiment's jobs, as far as it is known by now."""
        sizes = self.measured(name) or self.outlines[name]
        files = {key: _stored_bytes(paths) for key, paths in inputs.items() if key != "files"}
        return Job(self.experiments[name], sizes, files, count, self.engine.cores)

    def _lock(self) -> None:
        """Keep other runs out of outdir, before the plan reads or writes anything there."""
        if self.engine.is_main_process and self.engine.executes:
            try:
                lock.acquire(self.work / "lock")
            except InputError as error:
                stop(f"{self.outdir} {error}")

    @cached_property
    def _checksums(self) -> Checksums:
        """Those of the user's files. A cluster's jobs take them as the plan found them."""
        files = [path for name in self.outlines for path in self.experiments[name].files]
        files += [path for name in self.outlines for path in self.files(name, "filtered_skies")]
        self._lock()
        checksums = Checksums(self.work / "checksums.json")
        if self.engine.is_main_process:
            try:
                users = [path for path in files if not self.made(path)]
                checksums.refresh(users, keep=self.engine.executes)
            except InputError as error:
                stop(str(error))
        return checksums

    @cached_property
    def _coverages(self) -> Coverages:
        keep = self.engine.is_main_process and self.engine.executes
        return Coverages(self.work / "coverages.json", keep=keep)

    def _coverage(self, name: str, stage: str) -> str | None:
        """The digest of an experiment's maps, if a stage needs no more of them than that."""
        if stage.partition("/")[0] not in BEFORE_THE_MAPS:
            return None
        if name not in self._covered:
            settings, self._covered[name] = self.checked(name), None
            config, is_made = settings.config, any(map(self.made, settings.files))
            if config.observed and not (config.has_splits or is_made):
                whole = self._description(settings, "survey", settings.files)
                self._covered[name] = self._coverages.of(settings, whole)
        return self._covered[name]

    def _description(
        self, settings: Settings, stage: str, files: list[Path], coverage: str | None = None
    ) -> str:
        values = stage_settings(settings, self.config.seed, stage, coverage)
        checksums = self._checksums
        sums = {str(path): checksums[path] for path in files if not self.made(path)}
        return _text(values | {"files": sums})

    def _describe(self, name: str, stage: str) -> str:
        if (name, stage) not in self._described:
            settings, coverage = self.checked(name), self._coverage(name, stage)
            files = self.files(name, stage)
            # All later stages follow from the survey's files too.
            if stage not in (*FROM_THE_SPECTRUM, "skies"):
                files = [*settings.files, *files]
            files = beside_the_maps(settings, files) if coverage else files
            self._described[name, stage] = self._description(settings, stage, files, coverage)
        return self._described[name, stage]

    def _record(self, name: str, stage: str) -> Path:
        return self.work / name / "settings" / f"{stage}.json"

    @cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="gaborcl-")

    def _keep(self, path: Path, text: str, outdated: Path | None = None) -> Path:
        """A file that holds `text`, and is as old as that text. A dry run gets a copy."""
        self._lock()
        if not self.engine.is_main_process or _holds(path, text):
            return path
        try:
            if not self.engine.executes:
                path = Path(self._scratch.name, path.relative_to(self.work))
            elif outdated is not None:
                remove(outdated)
            write_text(path, text)
        except OSError as error:
            stop(
                f"Cannot write to {self.outdir}: {error.strerror}. Free some space, or choose "
                "another outdir."
            )
        self.engine.forget_files()
        return path

    def trigger(self, name: str, depends: Any) -> Path:
        """An input that is renewed whenever `depends`, anything that JSON can hold, changes."""
        return self._keep(self.work / f"{name}.json", _text({"settings": depends}))

    def stage_trigger(self, name: str, stage: str) -> Path:
        """An input that is renewed whenever an edit touches this stage of an experiment."""
        record, text = self._record(name, stage), self._describe(name, stage)
        if not self.engine.only_touches:
            # Batches of other settings go, since the new ones may be cut differently.
            return self._keep(record, text, outdated=self.work / name / stage)
        if record.exists() and not _holds(record, text) and name not in self._passed_as_current:
            self._passed_as_current.add(name)
            print(
                f"{name}: WARNING: --touch marks its results as up to date, though its settings, "
                "files or software have changed. Use --forceall to compute them again.",
                file=sys.stderr,
            )
        return self._keep(record, text)

    def experiment_file(self, name: str) -> Path:
        """The experiment's part of the config, which its jobs read."""
        path = self.work / name / "experiment.json"
        if path.exists() and not self.engine.executes:
            return path
        section = self.experiments[name].config.model_dump(mode="json", exclude_unset=True)
        return self._keep(path, _text({"seed": self.config.seed, "experiment": section}))

    def work_file(self, name: str, path: str) -> Path:
        """An experiment's work file, in the folder of the experiment that makes it."""
        stage = re.match(r"\w+(/(analytic|\d+)(?=[/.]))?", path)
        assert stage is not None
        return self.work / self.owner(name, stage[0]) / path

    def owner(self, name: str, stage: str) -> str:
        """Of the experiments that agree on a stage, one that has made it, or else the first."""
        text = self._describe(name, stage)
        if (stage, text) not in self._owners:
            alike = [other for other in self.experiments if self._describe(other, stage) == text]
            done = [other for other in alike if _holds(self._record(other, stage), text)]
            if not done and self.engine.only_touches:
                done = self._latest_first(alike, stage)
            self._owners[stage, text] = (done or alike)[0]
        return self._owners[stage, text]

    def _latest_first(self, names: list[str], stage: str) -> list[str]:
        """Those of the experiments that have planned a stage, with any settings."""
        records = {name: self._record(name, stage) for name in names}
        dates = {name: path.stat().st_mtime_ns for name, path in records.items() if path.exists()}
        return sorted(dates, key=lambda name: -dates[name])

    def _batch_size(self, name: str, count: int) -> int:
        """Large enough that starting a job costs little, and small enough to share and resume.

        It is planned before the survey exists, which takes a footprint for the whole sky.
        """
        if configured := self.checked(name).config.batch_size:
            return configured
        each = realisation_seconds(self.outlines[name])
        size = _LARGEST_BATCH
        while size > 1 and size * each > _BATCH_SECONDS:
            size //= 2
        while size >= max(count, 2 * _LARGEST_CHUNK) and count * each > _WORTH_SHARING_SECONDS:
            size //= 2
        return size

    def batches(self, name: str, stage: str, count: int) -> list[str]:
        """Names like `0-500` of runs that cover `count` simulations, old ones where they fit."""
        owner, size = self.owner(name, stage), self._batch_size(name, count)
        if (owner, stage) not in self._batches:
            current = _holds(self._record(owner, stage), self._describe(owner, stage))
            kept = current or self.engine.only_touches
            stored = (self.work / owner / stage).glob("[0-9]*-*[0-9].npz") if kept else []
            ends = (path.stem.split("-") for path in stored)
            self._batches[owner, stage] = {(int(start), int(end)) for start, end in ends}
        known = self._batches[owner, stage]
        end_of = {start: end for start, end in sorted(known) if end <= count}
        runs, start = [], 0
        while start < count:
            end = end_of.get(start, min(count, (start // size + 1) * size))
            known.add((start, end))
            runs.append(f"{start}-{end}")
            start = end
        return runs
