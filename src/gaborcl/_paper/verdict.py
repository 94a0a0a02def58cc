"""A measured claim, and how it is judged."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaborcl._types import Floats

RULE = (
    "A claim agrees if the measured value is within its tolerance, and disagrees if it is outside "
    "by more than twice the uncertainty. Otherwise it is inconclusive."
)
_RESAMPLES = 200

# A value and its uncertainty, which is 0 if nothing in it is random or averaged.
Measured = tuple[float, float]


@dataclass(frozen=True)
class Claim:
    """`text` names the quantity, and `paper` is what the paper says of it. That holds if the
    quantity lies from `low` to `high`.
    """

    text: str
    paper: str
    measured: Measured
    low: float = -np.inf
    high: float = np.inf

    @property
    def verdict(self) -> str:
        value, uncertainty = self.measured
        if self.low <= value <= self.high:
            return "agrees"
        outside = max(self.low - value, value - self.high)
        return "disagrees" if outside > 2 * uncertainty else "inconclusive"

    @property
    def tolerance(self) -> str:
        if np.isinf(self.low):
            return f"at most {self.high:.4g}"
        return (
            f"at least {self.low:.4g}"
            if np.isinf(self.high)
            else f"{self.low:.4g} to {self.high:.4g}"
        )


def exact(value: Floats | float) -> Measured:
    return float(value), 0.0


def spread(values: Floats) -> Measured:
    """The mean over several cases, and their standard deviation."""
    return float(np.mean(values)), float(np.std(values, ddof=1))


def bootstrap(statistic: Callable[..., Floats | float], *samples: Floats) -> Measured:
    """A statistic of arrays (realisations, ...), and its scatter as realisations are redrawn.

    Each array is redrawn alike, so those of the same realisations stay paired.
    """
    count = min(map(len, samples))
    draws = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    # A redraw of very few realisations may have no scatter to divide by.
    with np.errstate(divide="ignore", invalid="ignore"):
        redrawn = np.array([statistic(*(sample[draw] for sample in samples)) for draw in draws])
    return float(statistic(*samples)), float(redrawn[np.isfinite(redrawn)].std())
