"""The joint fit as the last step of `gls`, and whether its model describes the maps."""

from collections.abc import Callable

import numpy as np

from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.interface import Seeds
from gaborcl._estimators.joint.fit import JointFit
from gaborcl._estimators.joint.residual_tests import calibration_warnings
from gaborcl._estimators.joint.scatter import prior_draws
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.joint.weights import JointWeights
from gaborcl._estimators.results.band_powers import Estimates
from gaborcl._estimators.results.causes import unshared_sky_warnings
from gaborcl._estimators.results.checks import FALSE_ALARM, Findings, chance, departure_findings
from gaborcl._estimators.results.fit import GlsFit
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

_NOT_CONVERGED = (
    "The fit to the maps did not converge: do not trust the band powers. Configure spectra and "
    "foregrounds nearer to the sky's, or give the foregrounds more priors."
)


class JointStep:
    """It reads the band powers alone."""

    # Each fit's χ² has a distribution of its own.
    redundancy = np.nan

    def __init__(
        self,
        survey: Survey,
        pair_weights: PairWeights,
        covariance: Covariance,
        sources: Callable[[], SourceSpectra],
    ) -> None:
        assert covariance.pairs is not None
        self._survey, self._sources = survey, sources
        self._weights = JointWeights.of(survey, pair_weights.pair_bands)
        exact = covariance.total if covariance.parts.size else None
        self._joint = JointFit(self._weights, covariance.pairs, exact)
        self.configured = self._joint.configured

    def fit(self, powers: Floats, spectra: Floats) -> GlsFit:
        return self._joint.fit(self._sources(), powers)

    def fits(self, powers: Floats, spectra: Floats, seeds: Seeds | None = None) -> Estimates:
        draws = None if seeds is None else prior_draws(self._weights.model, *seeds)
        return self._joint.fits(self._sources(), powers, draws)

    def findings(self, fit: GlsFit) -> Findings:
        failures, notices = joint_findings(fit)
        if failures:
            pairing, names = self._survey.pairing, [x.name for x in self._survey.channels]
            cmb, errors = self.configured.parts[0], np.sqrt(self.configured.covariance.variances)
            failures += unshared_sky_warnings(pairing, names, fit.values, cmb, errors)
        return Findings(failures, notices)

    def calibration_warnings(self, fit: GlsFit) -> list[str]:
        """Which channel's gain or angle the residuals point to."""
        assert fit.residual_tests is not None
        names = [channel.name for channel in self._survey.channels]
        return calibration_warnings(fit.residual_tests, names, self._survey.calibration)


def joint_findings(fit: GlsFit) -> Findings:
    """They take the place of `map_findings`."""
    if not fit.cmb.converged:
        return Findings([_NOT_CONVERGED, *_misfit(fit)], [])
    failures, notices = departure_findings(fit.cmb)
    return Findings([*_misfit(fit), *failures], notices)


def _misfit(fit: GlsFit) -> list[str]:
    cmb = fit.cmb
    if not cmb.probability < FALSE_ALARM:
        return []
    found = (
        f"χ² is {cmb.chi2:.1f} for {cmb.dof} degrees of freedom, with residuals that are very "
        f"improbable ({chance(cmb.probability)})"
    )
    if not fit.foregrounds.components:
        return [
            f"The channels fail the null test: their spectra's {found}. Check each channel's "
            "noise, beam and calibration, and look for foregrounds or noise that they share."
        ]
    return [
        f"The foreground model does not describe the maps: their spectra's {found}, so the "
        "CMB's band powers may be biased. Free more parameters, such as an index_variance, or "
        "mask more, and check each channel's noise, beam and calibration."
    ]
