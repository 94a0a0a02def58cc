"""How long a run has still to go, from its jobs' estimates and the pace of those that are done."""

import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from gaborcl._progress import SECONDS_LEFT

# The pace starts as if so many seconds of work had gone exactly as estimated.
_PRIOR_SECONDS = 10
# A job that overruns is taken to need this share of its time so far again.
_OVERRUN = 0.3
# What a job is given to finish in, once its main work is done.
_LAST_SECONDS = 2.0


@dataclass(frozen=True)
class JobTime:
    """A job's seconds on one core. It is not `sized` while its survey is still to be made."""

    seconds: float
    threads: int
    sized: bool
    log: Path | None = None

    def told_left(self, spent: float) -> float | None:
        """The seconds that a job which has run for `spent` has left, if its log says so."""
        if self.log is None:
            return None
        try:
            age = time.time() - self.log.stat().st_mtime
            text = self.log.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None
        told = re.findall(SECONDS_LEFT + r"([\d.]+)\n", text)
        # An older log is that of an earlier run.
        return max(float(told[-1]) - age, _LAST_SECONDS) if told and age < spent else None

    @property
    def wall_seconds(self) -> float:
        """Each further thread does about half the work of the first."""
        return self.seconds / (1 + (self.threads - 1) / 2)


class TimeLeft:
    """Jobs are known by their ids, and times are in seconds on any one clock."""

    def __init__(self, jobs: Mapping[int, JobTime], cores: int) -> None:
        self._waiting, self._cores = dict(jobs), cores
        self._started: dict[int, float] = {}
        self._estimated, self._taken = 0.0, 0.0

    def revise(self, jobs: Mapping[int, JobTime]) -> None:
        """Take new estimates for those that are not done."""
        self._waiting = {number: jobs.get(number, work) for number, work in self._waiting.items()}

    def start(self, numbers: Iterable[int], now: float) -> None:
        self._started.update(dict.fromkeys(numbers, now))

    def finish(self, number: int, now: float) -> None:
        if (work := self._waiting.pop(number, None)) is not None:
            self._estimated += work.wall_seconds
            self._taken += now - self._started.get(number, now)

    @property
    def is_known(self) -> bool:
        return all(work.sized for work in list(self._waiting.values()))

    def seconds(self, now: float) -> float:
        """The work that is left, shared between the cores, but no less than the longest job."""
        pace = (_PRIOR_SECONDS + self._taken) / (_PRIOR_SECONDS + self._estimated)
        total, longest = 0.0, 0.0
        for number, work in list(self._waiting.items()):
            spent = now - self._started.get(number, now)
            left = max(pace * work.wall_seconds - spent, _OVERRUN * spent)
            if number in self._started and (told := work.told_left(spent)) is not None:
                left = told
            total += left * work.threads
            longest = max(longest, left)
        return max(total / self._cores, longest)
