"""One job of the workflow, as the planner describes it and a step receives it."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gaborcl._io.store import FORMAT_VERSION

STORE, LOGS = "_store", "_logs"
# The key of a rule's job if it has only one.
ONLY = "all"


def paths_in(value: Any) -> Iterator[str]:
    """The paths in nested lists and mappings."""
    if isinstance(value, str):
        yield value
    elif value is not None:
        for item in value.values() if isinstance(value, dict) else value:
            yield from paths_in(item)


@dataclass(frozen=True)
class Cost:
    """What a job asks of the scheduler. `runtime` is in minutes."""

    mem_mb: int = 400
    runtime: int = 5
    threads: int = 1


@dataclass(frozen=True)
class Job:
    """`action`, a function named like `_workflow.steps:model`, turns `inputs` into `output`.

    `rule` and `key` identify the job, and `label` names it to the user. `inputs` holds paths
    and `options` plain values, nested at will. `experiment` is that section of the config.
    """

    rule: str
    key: str
    action: str
    label: str
    output: str
    inputs: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    experiment: dict[str, Any] | None = None
    cost: Cost = field(default_factory=Cost)

    @property
    def path(self) -> Path:
        return Path(self.output)

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> "Job":
        fields = json.loads(text)
        del fields["format_version"]
        return cls(**{**fields, "cost": Cost(**fields["cost"])})


def job_file(outdir: Path, rule: str, key: str) -> Path:
    return outdir / STORE / "jobs" / rule / f"{key}.json"


def log_file(outdir: Path, rule: str, key: str) -> Path:
    return outdir / LOGS / rule / f"{key}.log"
