"""How long a run has still to go, from its jobs' estimates and the pace of those that are done."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

# The pace starts as if so many seconds of work had gone exactly as estimated.
_PRIOR_SECONDS = 10
# A job that overruns is taken to need this share of its time so far again.
_OVERRUN = 0.3


@dataclass(frozen=True)
class Work:
    """A job's seconds on one core. It is not `sized` while its survey is still to be made."""

    seconds: float
    threads: int
    sized: bool

    @property
    def wall_seconds(self) -> float:
        """Each further thread does about half the work of the first."""
        return self.seconds / (1 + (self.threads - 1) / 2)


class TimeLeft:
    """Jobs are known by their ids, and times are in seconds on any one clock."""

    def __init__(self, jobs: Mapping[int, Work], cores: int) -> None:
        self._waiting, self._cores = dict(jobs), cores
        self._started: dict[int, float] = {}
        self._estimated, self._taken = 0.0, 0.0

    def revise(self, jobs: Mapping[int, Work]) -> None:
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
            total += left * work.threads
            longest = max(longest, left)
        return max(total / self._cores, longest)
