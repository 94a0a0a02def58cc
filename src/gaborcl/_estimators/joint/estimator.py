"""`gls` for several pairs of channels: from their pseudo-spectra to the CMB's band powers."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.covariance.pairs import CrossCovariance
from gaborcl._estimators.joint.fit import JointFit
from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.result import JointResult
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.joint.weights import JointWeights
from gaborcl._estimators.results.band_powers import BandPowers, Estimates
from gaborcl._estimators.results.causes import unshared_sky_warnings
from gaborcl._estimators.results.checks import Findings
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


def joint_weights(survey: Survey, cross: PairWeights) -> JointWeights:
    """The fit of the CMB and of the survey's foregrounds, as far as it needs no covariance."""
    foregrounds = survey.foregrounds or Foregrounds()
    return JointWeights(JointModel(cross.pair_bands, foregrounds, survey.passbands))


def linear_map(survey: Survey, cross: PairWeights) -> Floats:
    """From the pairs' band powers to the reported ones: (reported bins, pairs, bins)."""
    if survey.joint:
        return joint_weights(survey, cross).matrix
    return cross.pair_bands.averaging


class PairGls:
    """Fits C̃ (sets, patches, pairs, inputs). Its `joint` fit gives the foregrounds too.

    A forecast needs no `sources`, so they are only asked for when there are data.
    """

    # Each fit's χ² has a distribution of its own.
    redundancy = np.nan

    def __init__(
        self,
        survey: Survey,
        cross: PairWeights,
        covariance: CrossCovariance,
        sources: Callable[[], SourceSpectra],
    ) -> None:
        self.cross, self.weights = cross, joint_weights(survey, cross)
        self.joint = JointFit(self.weights, covariance.pairs, covariance.cmb)
        self.sources = cache(sources)
        self._names = [channel.name for channel in survey.channels]

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured sky, with no data."""
        return self.joint.forecast()

    def fit(self, powers: Floats) -> tuple[JointResult, Findings]:
        """The fit to the maps' band powers (pairs, bins), and what its checks find."""
        fit = self.joint.fit(self.sources(), powers)
        failures, notices = fit.findings()
        if failures:
            configured, pairing = self.joint.configured, self.cross.pair_bands.pairing
            cmb, errors = configured.parts[0], np.sqrt(configured.covariance.variances)
            failures += unshared_sky_warnings(pairing, self._names, powers, cmb, errors)
        return fit, Findings(failures, notices)

    def band_powers(self, data: Floats) -> BandPowers:
        """The fit to one map's C̃ (patches, pairs, inputs)."""
        return self.joint.fit(self.sources(), self.cross.powers(data[None])[0]).cmb

    def estimates(self, data: Floats, draws: Floats | None = None) -> Estimates:
        """The fits to many sets. Realisations need their `prior_draws`."""
        return self.joint.fits(self.sources(), self.cross.powers(data), draws)[0]
