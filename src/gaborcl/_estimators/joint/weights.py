"""The joint fit of the configured sky, and what its channels cannot measure."""

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.reweighting import Reweighting
from gaborcl._estimators.joint.solver import Sensitivity, Solver
from gaborcl._estimators.joint.weighting import FittedSky
from gaborcl._estimators.results.fit import UNMEASURED
from gaborcl._estimators.results.parameters import degeneracies, floored_inverse, rank, settling
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# The derivatives are exact, so only a nearly complete degeneracy is called one.
_MOST_WIDENING = 1000.0
# Priors are suggested for what is best known from other experiments.
_PRIORS_FIRST = (
    ".bandpass_shift",
    ".gain",
    ".fwhm",
    ".kelvin",
    ".index_variance",
    ".index",
    "correlation",
    ".slope.",
    ".amplitude.",
)


def sensitivity_at(fit: Solver, sky: FittedSky) -> Sensitivity:
    """The linear response of each set's fit about its sky."""
    return fit.at(sky.values).sensitivity(fit.model.slopes_at(sky.rms_values(fit.model), sky.cmb))


def problems(model: JointModel, fisher: Floats) -> tuple[str, ...]:
    """For each CMB bin and then each free parameter, why it cannot be measured, or ""."""
    names = [f"the CMB's {name}" for name in model.pair_bands.bands.spectrum] + list(model.names)
    free = range(len(names) - len(model.names), len(names))
    found = list(degeneracies(fisher, names, _MOST_WIDENING))
    if any(found):
        preferred = sorted(free, key=lambda p: [kind in names[p] for kind in _PRIORS_FIRST][::-1])
        needed = " and ".join(names[p] for p in settling(fisher, preferred, _MOST_WIDENING))
        for p in np.flatnonzero(found):
            which = needed if fisher[p, p] > 0 else "it"
            keys = "foregrounds.priors" + " or uncertainties" * model.is_uncertain
            found[p] += f"; a prior on {which} in {keys} would settle that"
    variances = floored_inverse(fisher).diagonal()[free]
    for p in np.flatnonzero(model.weak_priors & (variances > model.widths**2 / 2)):
        found[free[p]] = found[free[p]] or UNMEASURED
    return tuple(found)


class JointWeights:
    """What needs no covariance. To first order, values = `matrix` · (data − `model.configured`),
    with `matrix` (CMB bins, pairs, bins). Channels that cannot measure the CMB are refused.
    """

    def __init__(self, model: JointModel) -> None:
        self.model, self.bands = model, model.pair_bands.bands
        self.rounds = Reweighting(model)
        self.sensitivity = sensitivity_at(self.rounds.fit, self.rounds.sky)
        (fisher,) = self.sensitivity.fisher
        found = zip(self.bands.spectrum, problems(model, fisher), strict=False)
        name, problem = max(found, key=lambda named: named[1])
        if problem:
            raise InputError(f"With these channels the CMB's {name} {problem}.")
        (rows,) = self.rounds.fit.whiten.before(self.sensitivity.whitened)
        self.matrix: Floats = rows[: len(self.bands.reported)]
        self.expected = np.tensordot(self.matrix, model.cmb)
        measured = rank(fisher) - np.isin(self.bands.spectrum, model.unfitted).sum()
        data = model.cmb[model.is_fitted].size + model.user_priors.sum()
        self.dof = max(int(data - measured), 0)

    @classmethod
    def of(cls, survey: Survey, pair_bands: PairBands) -> "JointWeights":
        foregrounds, unfitted = survey.foregrounds or Foregrounds(), survey.unfitted_spectra
        return cls(
            JointModel(pair_bands, foregrounds, survey.passbands, survey.calibration, unfitted)
        )
