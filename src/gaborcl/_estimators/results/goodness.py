"""The distribution of χ², measured on simulated skies.

M₀ is only a guide, patches may overlap, and inputs with few modes have long tails. So no formula
gives it. Instead y = (χ²/mean)^p is computed for each sky, with the p that leaves y least skewed.
A map's probability is then that of its y under a Gaussian with the skies' mean and scatter.

With p < 0, y stays above 0 however large χ² is, and so would the probability. So the far tail,
which no simulation reaches, goes on along the tangent in ln χ².
"""

from dataclasses import dataclass
from math import erfc

import numpy as np

from gaborcl._estimators.results.band_likelihood import BandLikelihood
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._types import Floats

_POWERS = np.linspace(-1.5, 0.5, 41) + 0.01
# The far tail starts so many σ out, or where y has fallen to this share of its mean.
_TAIL_SIGMAS, _TAIL_SHARE = 3.0, 0.5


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
        skewness = (centred**3).mean(axis=1) / centred.std(axis=1) ** 3
        best = np.abs(skewness).argmin()
        return cls(
            dof=dof,
            scale=float(dof / samples.mean()),
            redundancy=float(dof * relative.var() / 2),
            power=float(_POWERS[best]),
            centre=float(powered[best].mean()),
            width=float(powered[best].std(ddof=1)),
        )

    def sigmas(self, chi2: Floats) -> Floats:
        """A scaled χ² as the Gaussian deviate that is exceeded as often."""
        with np.errstate(divide="ignore", invalid="ignore"):
            powered = (chi2 / self.dof) ** self.power
            if self.power < 0:
                start = max(self.centre - _TAIL_SIGMAS * self.width, _TAIL_SHARE * self.centre)
                powered = np.where(powered < start, start * (1 + np.log(powered / start)), powered)
            return np.sign(self.power) * (powered - self.centre) / self.width

    def probability(self, chi2: Floats) -> Floats:
        """The chance of a larger scaled χ²."""
        return np.array([erfc(x) / 2 for x in self.sigmas(chi2) / np.sqrt(2)])


def chance_of_either(first: Floats, second: Floats) -> float:
    """The chance that the larger of two tests' Gaussian deviates exceeds the data's. Each has the
    data's and then the simulations', which give their correlation ρ.

    For a deviate t that is Q(t) + 2 T(t, √((1 − ρ)/(1 + ρ))), with Owen's T.
    """
    from scipy.special import owens_t

    largest, rho = np.maximum(first[0], second[0]), np.corrcoef(first[1:], second[1:])[0, 1]
    apart = np.sqrt((1 - rho) / (1 + rho))
    return float(erfc(largest / np.sqrt(2)) / 2 + 2 * owens_t(largest, apart))


def chi2_probability(chi2: Floats | float, dof: int, redundancy: float = 1.0) -> Floats:
    """The chance of a larger χ², if it has `dof`/`redundancy` independent terms."""
    from scipy.special import chdtrc

    return chdtrc(dof / redundancy if dof > 0 else np.nan, chi2 / redundancy)


def chi2_about_expected(result: BandPowers, *, at: Floats) -> float:
    """−2 ln L of the configured band powers, for a result whose covariance is that of a sky with
    the band powers `at`. Unlike dᵀM⁻¹d it follows a χ² even where modes are few.
    """
    if not np.isfinite(result.values).all() or not np.isfinite(result.covariance).all():
        return np.nan
    likelihood = BandLikelihood(
        spectrum=result.spectrum,
        lmin=result.lmin,
        values=result.values,
        fiducial=at,
        noise=result.noise_by_map,
        covariance=result.covariance,
    )
    return likelihood.chi2(result.expected)


def probability_expected(result: BandPowers) -> float:
    """The chance that the configured spectra give a larger `chi2_expected`."""
    return float(chi2_probability(result.chi2_expected, len(result.values)))
