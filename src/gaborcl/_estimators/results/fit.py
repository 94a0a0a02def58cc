"""All that a fit reports of one map, or of the configured sky."""

from dataclasses import dataclass, field

from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.parameters import Parameters
from gaborcl._survey.calibration import is_calibration
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._types import Floats

UNMEASURED = "is known more from its weak default prior than from the data"


@dataclass(frozen=True)
class ForegroundFit(Parameters):
    def warnings(self) -> list[str]:
        """Which parameters cannot be measured, and why."""
        found = list(zip(self.names, self.problems, strict=True))
        sentences = [
            f"The {'' if is_calibration(name) else 'foreground '}parameter {name} {problem}."
            for name, problem in found
            if problem not in ("", UNMEASURED)
        ]
        if unmeasured := [name for name, problem in found if problem == UNMEASURED]:
            sentences.append(
                f"The data do not measure {', '.join(unmeasured)}. The CMB's errors include the "
                "range that the weak default priors allow. Set foregrounds.priors to narrow it."
            )
        return sentences


@dataclass(frozen=True)
class ResidualTests:
    """What a joint fit leaves of one set of maps.

    `pulls` (pairs, bins) are the residuals, with their correlations taken out, in σ. `chi2`, `dof`
    and `probability` (channels, spectra) are for those of each channel's pairs, and `overall` is
    the probability of the whole fit. A further change of each channel's gain and then its angle,
    in degrees, would be fitted as `changes` (2, channels), which is so many σ: `change_pulls`.
    """

    pulls: Floats
    chi2: Floats
    dof: Floats
    probability: Floats
    overall: float
    changes: Floats
    change_pulls: Floats


@dataclass(frozen=True)
class Fit:
    """A joint fit gives the `smooth` band powers of the sky whose covariance it reports."""

    cmb: BandPowers
    smooth: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class GlsFit(Fit):
    """A fit to the pairs' band powers `values` (pairs, bins), in µK² and without the noise.

    `parts` (parts, pairs, bins) sum to their model: the CMB, and then the `part_names` of
    `foregrounds`, which has the fitted values. `covariance` is theirs for that sky.

    To first order, `matrix` (CMB bins, pairs, bins) takes them to the CMB's. M₀ would give those
    the covariance `guided`, and priors add the variance `from_priors`.
    """

    values: Floats
    parts: Floats
    covariance: PairCovariance
    matrix: Floats
    guided: Floats
    from_priors: Floats | float = 0.0
    foregrounds: Foregrounds = field(default_factory=Foregrounds)
    parameters: ForegroundFit = field(default_factory=ForegroundFit)
    residual_tests: ResidualTests | None = None


def foreground_warnings(*fits: ForegroundFit) -> list[str]:
    return list(dict.fromkeys(text for fit in fits for text in fit.warnings()))
