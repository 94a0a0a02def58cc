"""The distribution of χ², measured on simulated skies.

M₀ is only a guide, patches may overlap, and inputs with few modes have long tails. So no formula
gives it. A power of χ², chosen to leave no skewness, is taken as normal.
"""

from dataclasses import dataclass
from math import erfc

import numpy as np

from gaborcl._types import Floats

_POWERS = np.linspace(-1.5, 0.5, 41) + 0.01


@dataclass(frozen=True)
class Goodness:
    """`scale` gives χ² the mean of its degrees of freedom. Its variance is then that of a χ² with
    `redundancy` times fewer terms. (χ²/mean)^`power` has the mean `centre` and the scatter `width`.
    """

    dof: int
    scale: float
    redundancy: float
    power: float
    centre: float
    width: float

    @classmethod
    def of(cls, samples: Floats, dof: int) -> "Goodness":
        """From the unscaled χ² of right skies."""
        if dof <= 0:
            return cls(dof, 1.0, 1.0, 1.0, np.nan, np.nan)
        relative = samples / samples.mean()
        powered = relative ** _POWERS[:, None]
        centred = powered - powered.mean(axis=1, keepdims=True)
        best = np.abs((centred**3).mean(axis=1) / centred.std(axis=1) ** 3).argmin()
        moments = (_POWERS[best], powered[best].mean(), powered[best].std(ddof=1))
        return cls(dof, *map(float, (dof / samples.mean(), dof * relative.var() / 2, *moments)))

    def probability(self, chi2: Floats) -> Floats:
        """The chance of a larger scaled χ²."""
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = (
                np.sign(self.power) * ((chi2 / self.dof) ** self.power - self.centre) / self.width
            )
        return np.array([erfc(x) / 2 for x in pull / np.sqrt(2)])


def chi2_probability(chi2: Floats | float, dof: int, redundancy: float = 1.0) -> Floats:
    """The chance of a larger χ², if it has `dof`/`redundancy` independent terms."""
    from scipy.special import chdtrc

    return np.asarray(chdtrc(dof / redundancy if dof > 0 else np.nan, chi2 / redundancy))
