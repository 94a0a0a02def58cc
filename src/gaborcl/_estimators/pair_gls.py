"""`gls` for several pairs of channels: from their pseudo-spectra to the CMB's band powers."""

from gaborcl._estimators.cross_covariance import CrossCovariance
from gaborcl._estimators.cross_weights import CrossWeights
from gaborcl._estimators.joint import Joint, JointCovariance, JointWeights
from gaborcl._estimators.pair_model import PairModel
from gaborcl._estimators.results import BandPowers, Estimates
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


def joint_weights(survey: Survey, cross: CrossWeights) -> JointWeights:
    """The fit of the CMB and of the survey's foregrounds, as far as it needs no covariance."""
    foregrounds = survey.foregrounds or Foregrounds()
    return JointWeights(PairModel(cross.pair_bands, foregrounds, survey.passbands))


def linear_map(survey: Survey, cross: CrossWeights) -> Floats:
    """From the pairs' band powers to the reported ones: (reported bins, pairs, bins)."""
    if survey.joint:
        return joint_weights(survey, cross).matrix
    return cross.pair_bands.averaging


def joint_covariance(
    survey: Survey, cross: CrossWeights, covariance: CrossCovariance
) -> JointCovariance:
    """The covariance that the pairs of maps gave, with the distribution of the fit's χ²."""
    weights = joint_weights(survey, cross)
    return JointCovariance.calibrated(weights, covariance.pairs, covariance.skies, covariance.cmb)


class PairGls:
    """Fits C̃ (sets, patches, pairs, inputs). Its `joint` fit gives the foregrounds too."""

    def __init__(self, survey: Survey, cross: CrossWeights, covariance: JointCovariance) -> None:
        self.cross, self.weights = cross, joint_weights(survey, cross)
        self.joint = Joint(self.weights, covariance)
        self.redundancy = self.joint.redundancy

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured sky, with no data."""
        return self.joint.forecast()

    def band_powers(self, data: Floats) -> BandPowers:
        """The fit to one map's C̃ (patches, pairs, inputs)."""
        return self.joint.band_powers(self.cross.powers(data[None])[0])

    def estimates(self, data: Floats, draws: Floats | None = None) -> Estimates:
        """The fits to many sets. Realisations need their `prior_draws`."""
        return self.joint.estimates(self.cross.powers(data), draws)
