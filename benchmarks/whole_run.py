"""One run from an empty folder to the report, on a terminal, as a user sees it."""

import contextlib
import os
import pty
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from job_requests import Logged, by_rule, logged_jobs, verdict

_TIME_LEFT = re.compile(rb", ([\d:]+) left")
# The last seconds are not judged: the bar counts whole ones, and small jobs fill them.
_JUDGED_FROM_SECONDS = 5


@dataclass(frozen=True)
class Run:
    """`promises` holds each time left that the bar showed: when it did, and its seconds."""

    wall: float
    jobs: list[Logged]
    promises: list[tuple[float, int]]

    def _time_left(self) -> str:
        judged = [
            promised / (self.wall - when)
            for when, promised in self.promises
            if self.wall - when >= _JUDGED_FROM_SECONDS
        ]
        if not judged:
            return "the run was too short to judge the time left"
        holds = min(judged) >= 1 / 3 and max(judged) <= 3
        within = "within" if holds else "NOT within"
        return (
            f"the time left, shown from {self.promises[0][0]:.0f} s, was {min(judged):.2f} to "
            f"{max(judged):.2f} times the truth: {within} a factor of 3"
        )

    def report(self, name: str) -> str:
        largest = max(self.jobs, key=lambda job: job.peak)
        rules = list(by_rule(self.jobs).items())[:8]
        longest = ", ".join(f"{rule} {sum(job.cpu for job in own):.1f}" for rule, own in rules)
        return (
            f"{name}: {self.wall:.1f} s; largest job {largest.peak:.0f} MB ({largest.rule})\n"
            f"  CPU seconds by rule: {longest}; all {sum(job.cpu for job in self.jobs):.1f}\n"
            f"  {verdict(self.jobs)}\n"
            f"  {self._time_left()}"
        )


def _seconds(clock: bytes) -> int:
    """From [h:]mm:ss."""
    return sum(int(part) * 60**n for n, part in enumerate(reversed(clock.split(b":"))))


def whole_run(config: dict[str, Any], folder: Path, cores: int) -> Run:
    """The results are left in `folder`/out."""
    (folder / "c.yaml").write_text(yaml.safe_dump(config | {"outdir": "out"}), encoding="utf-8")
    command = [sys.executable, "-m", "gaborcl._launch", f"--cores={cores}", "--configfile=c.yaml"]
    environment = os.environ | {"TQDM_NCOLS": "100", "TQDM_NROWS": "24"}
    reader, screen = pty.openpty()
    start, shown, promises = time.perf_counter(), b"", []
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=screen, stderr=screen)
    os.close(screen)
    # On Linux the end of a terminal's output is an error.
    with contextlib.suppress(OSError), os.fdopen(reader, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
            now = time.perf_counter() - start
            promises += [(now, _seconds(clock)) for clock in _TIME_LEFT.findall(chunk)]
    if process.wait():
        sys.exit(f"The run failed:\n{shown.decode(errors='replace')[-2000:]}")
    return Run(time.perf_counter() - start, logged_jobs(folder / "out"), promises)
