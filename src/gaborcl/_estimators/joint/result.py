"""What the joint fit reports of the forecast or of one map."""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairCovariance
from gaborcl._estimators.joint.weights import UNMEASURED
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.checks import FALSE_ALARM, Findings, chance, departure_findings
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._types import Floats

_NOT_CONVERGED = (
    "The fit to the maps did not converge: do not trust the band powers. Configure spectra and "
    "foregrounds nearer to the sky's, or give the foregrounds more priors."
)


@dataclass(frozen=True)
class ForegroundFit:
    """The free parameters. Those with `problems` are NaN in `values` and `covariance`."""

    names: tuple[str, ...]
    fiducial: Floats
    values: Floats
    covariance: Floats
    problems: tuple[str, ...]

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    def warnings(self) -> list[str]:
        """A sentence for each problem, with the parameters that have it."""
        named: dict[str, list[str]] = {}
        for name, problem in zip(self.names, self.problems, strict=True):
            named.setdefault(problem, []).append(name)
        sentences = [
            f"The foreground parameter {name} {problem}."
            for problem, names in named.items()
            for name in names
            if problem not in ("", UNMEASURED)
        ]
        if UNMEASURED in named:
            sentences.append(
                f"The data do not measure {', '.join(named[UNMEASURED])}. The CMB's errors include "
                "the range that the weak default priors allow. Set foregrounds.priors to narrow it."
            )
        return sentences


@dataclass(frozen=True)
class JointResult:
    """The forecast, or the fit to one map.

    `parts` (parts, pairs, bins) sum to the model of the pairs: the CMB, and then the `part_names`
    of `foregrounds`, which has the fitted values. `covariance` is the pairs', for that sky.
    """

    cmb: BandPowers
    parameters: ForegroundFit
    foregrounds: Foregrounds
    parts: Floats
    covariance: PairCovariance

    def findings(self) -> Findings:
        """Whether the model describes the maps. They take the place of `checks.map_findings`."""
        if not self.cmb.converged:
            return Findings([_NOT_CONVERGED, *self._misfit()], [])
        failures, notices = departure_findings(self.cmb)
        return Findings([*self._misfit(), *failures], notices)

    def _misfit(self) -> list[str]:
        cmb = self.cmb
        if not cmb.probability < FALSE_ALARM:
            return []
        found = (
            f"χ² is {cmb.chi2:.1f} for {cmb.dof} degrees of freedom, with residuals that are very "
            f"improbable ({chance(cmb.probability)})"
        )
        if not self.foregrounds.components:
            return [
                f"The channels fail the null test: their spectra's {found}. Check each channel's "
                "noise, beam and calibration, and look for foregrounds or noise that they share."
            ]
        return [
            f"The foreground model does not describe the maps: their spectra's {found}, so the "
            "CMB's band powers may be biased. Free more parameters, such as an index_variance, or "
            "mask more, and check each channel's noise, beam and calibration."
        ]
