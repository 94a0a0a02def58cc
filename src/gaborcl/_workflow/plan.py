"""The jobs of a config.

Whatever is costly goes to `<outdir>/_store`, named by a hash of everything that it depends on:
settings, input files, earlier products and the code. So an edit can never meet a stale product,
and experiments share whatever they have in common.
"""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from gaborcl._config.schema import Config
from gaborcl._errors import InputError
from gaborcl._workflow.job import STORE, Cost, Job

_PACKAGE = Path(__file__).parents[1]
# The code that stored products depend on. Editing the rest only redraws and rewrites tables.
_COMPUTING = (
    "_core",
    "_io",
    "_config/schema.py",
    "_workflow/settings.py",
    "_workflow/observe.py",
    "_workflow/steps.py",
)


def digest(*values: Any) -> str:
    """A short hash of values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:16]


@cache
def code_digest(*parts: str) -> str:
    """A hash of the source in the package's files and folders `parts`."""
    roots = [_PACKAGE / part for part in parts]
    files = [
        file for root in roots for file in (sorted(root.rglob("*.py")) if root.is_dir() else [root])
    ]
    return digest([file.read_text(encoding="utf-8") for file in files])


def file_marks(paths: Iterable[Path]) -> list[tuple[int, ...]]:
    """What changes whenever a file does, found without reading it."""
    return [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(Path.stat, paths)]


class Plan:
    """A growing table of jobs, and the `targets` that a plain run makes."""

    def __init__(self, config: Config) -> None:
        self.config, self.outdir = config, config.outdir
        self.jobs: dict[tuple[str, str], Job] = {}
        self.targets: list[str] = []

    def add(self, job: Job) -> str:
        """Add a job, unless another experiment already needs it. Returns its output."""
        return self.jobs.setdefault((job.rule, job.key), job).output

    def product_key(self, inputs: dict[str, Any], depends: Any) -> str:
        """The name of what is computed from stored `inputs` and the settings in `depends`."""
        text = json.dumps(inputs, sort_keys=True).replace(
            json.dumps(str(self.outdir / STORE))[1:-1], ""
        )
        return digest(text, depends, code_digest(*_COMPUTING))

    def product_path(self, rule: str, key: str) -> Path:
        return self.outdir / STORE / rule / f"{key}.npz"

    def batches(self, rule: str, series: str, count: int, size: int) -> list[range]:
        """Runs that cover `count` items of a series: those stored or planned already, then new
        ones.
        """
        stored = [path.stem for path in (self.outdir / STORE / rule).glob(f"{series}-*.npz")]
        planned = [key for name, key in self.jobs if name == rule and key.startswith(series)]
        stop_of: dict[int, int] = {}
        for start, stop in sorted(tuple(map(int, key.split("-")[1:])) for key in stored + planned):
            if stop <= count:
                stop_of[start] = stop
        runs, start = [], 0
        while start < count:
            runs.append(range(start, stop_of.get(start, min(count, (start // size + 1) * size))))
            start = runs[-1].stop
        return runs

    def stamp(self, owner: str, depends: Any, after: list[str], outdates: Iterable[Path]) -> str:
        """A mark that the results of `owner` belong to `depends`; every such result needs it.

        Making it, once the paths `after` exist, deletes older marks and the results `outdates`.
        """
        key = f"{owner}/{digest(depends, code_digest('.'))}"
        output = self.outdir / STORE / "stamp" / f"{key}.txt"
        options = {"outdates": [str(path) for path in outdates]}
        return self.add(
            Job(
                "stamp",
                key,
                "_workflow.record:stamp",
                owner,
                str(output),
                {"after": after},
                options,
                cost=Cost(200, 2),
            )
        )

    def check_memory(self, available_mb: float) -> None:
        """Refuse a plan with a job that could not fit."""
        job = max(self.jobs.values(), key=lambda job: job.cost.mem_mb)
        if job.cost.mem_mb > available_mb:
            raise InputError(
                f"{job.label}: its {job.rule} step needs about {job.cost.mem_mb} MB of memory, "
                f"and this run has {available_mb:.0f} MB. Use fewer bins or inputs, smaller or "
                "fewer patches or a lower lmax, or run where there is more (--resources mem_mb=… "
                "says how much)."
            )
