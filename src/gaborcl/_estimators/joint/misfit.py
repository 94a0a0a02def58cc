"""Whether the model describes the pairs, judged against simulations of each set's own sky.

There are two tests: the whole χ², and the most that freeing one channel's gain would lower it. A
wrong gain can move the CMB by many σ and yet add little to a χ² of hundreds of terms.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.reweighting import Settled, weighted_for
from gaborcl._estimators.joint.scatter import prior_draws
from gaborcl._estimators.joint.solver import Problem
from gaborcl._estimators.joint.weighting import weighted_power
from gaborcl._estimators.joint.weights import sensitivity_at
from gaborcl._estimators.results.goodness import Goodness, chance_of_either
from gaborcl._moments.linalg import ratio
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._types import Floats

# A foreground that is poorly measured may scatter far more than the simulations of its fit do. So
# the tests are blind to the scatter of so many σ of each amplitude.
_BLIND_SIGMAS = 5.0
# The variance of a χ² is twice its mean. A bin's counts for less once it is this many times it.
_MOST_VARIANCE = 3.0
# A score scatters by about one over its gain's error. With less, the model absorbs that gain.
_LEAST_SPREAD = 0.01


class Misfit(NamedTuple):
    """Each set's `chi2`, scaled so that its simulations' mean is the degrees of freedom, and the
    `probability` of a worse result in either test.
    """

    chi2: Floats
    probability: Floats


def _tamed_sum(by_bin: Floats) -> Floats:
    """The sum of the bins' χ² (sets, 1 + skies, bins). A few of the lowest multipoles can give a
    bin a tail so long that it would hide all the others.
    """
    simulated = by_bin[:, 1:]
    weights = ratio(_MOST_VARIANCE * simulated.mean(axis=1), simulated.var(axis=1))
    return np.einsum("nsb,nb->ns", by_bin, np.minimum(weights, 1))


class Residuals:
    """What each set's fit leaves of its data, and then of each of its simulations, given their
    `scatter` (sets, bins, skies, pairs). `white` is (sets, 1 + skies, bins × pairs).

    The weights, those of the `judge`, are without the fit's caution, which would hide a wrong
    channel. The weak priors hold the parameters, but add nothing to χ²: the truth is not drawn from
    them.
    """

    def __init__(
        self, model: JointModel, problem: Problem, settled: Settled, scatter: Floats
    ) -> None:
        self.model, self._values = model, settled.solution.values
        doubtful = np.where(model.of_kind("amplitude"), _BLIND_SIGMAS, 1) * settled.sky.uncertainty
        power = weighted_power(model, replace(settled.sky, uncertainty=doubtful), caution=1.0)
        self.judge = weighted_for(model, power)
        self._sensitivity = sensitivity = sensitivity_at(self.judge, settled.sky)
        foregrounds = model.parts(self._values, settled.uncertainty).sum(axis=1)
        self._sky = model.with_cmb(foregrounds, settled.solution.shifts)
        residuals = model.residuals(problem.data, self._values, self._sky).mT[:, :, None]
        every = np.concatenate([residuals, scatter], axis=2)
        white = self.judge.whiten.by_bin(every * model.is_fitted if model.unfitted else every)

        own_pulls = (problem.centres - self._values[:, model.free]) / model.widths
        self._draws = prior_draws(model, COVARIANCE_SEED, range(scatter.shape[2]))
        drawn_pulls = np.tile(self._draws * model.user_priors, (len(own_pulls), 1, 1))
        pulls = np.concatenate([own_pulls[:, None], drawn_pulls], axis=1)

        moves = white @ sensitivity.whitened.mT + pulls @ sensitivity.priors.mT
        self.white = white - moves @ sensitivity.design
        self._pulls = pulls - moves[..., len(model.cmb_response) :] / model.widths

    def _chi2(self) -> Floats:
        """(sets, 1 + skies)."""
        by_bin = self.white.reshape(*self.white.shape[:2], self.model.cmb.shape[1], -1) ** 2
        of_priors = self._pulls[..., self.model.user_priors] ** 2
        return _tamed_sum(by_bin.sum(axis=3)) + of_priors.sum(axis=2)

    def scores(self, kind: Literal["gain", "angle_deg"]) -> tuple[Floats, Floats]:
        """For each channel's gain or angle, how far the residuals point to a change of it: the
        pulls (sets, 1 + skies, channels), and the precision 1/σ (sets, 1, channels).
        """
        model, sensitivity = self.model, self._sensitivity
        seen = model.seen(self._values, self._sky[:, None])[:, 0]
        patterns = self.judge.whiten(model.instrument.slopes(kind, seen)).mT
        scores = self.white @ patterns
        # Where only a weak prior tells a gain from a parameter, that parameter's range is no fault.
        of_priors = sensitivity.priors.mT @ sensitivity.design @ patterns
        scores[:, 1:] -= (self._draws * model.weak_priors) @ of_priors
        spread = scores[:, 1:].std(axis=1, keepdims=True)
        return np.where(spread > _LEAST_SPREAD, ratio(scores, spread), 0), spread

    def misfit(self, dof: int) -> Misfit:
        every_chi2, gain_pulls = self._chi2(), self.scores("gain")[0]
        chi2, probability = np.empty((2, len(every_chi2)))
        each = zip(every_chi2, (gain_pulls**2).max(axis=2), strict=True)
        for n, (whole, by_gain) in enumerate(each):
            goodness = Goodness.of(whole[1:], dof)
            scaled = goodness.scale * whole
            chi2[n], (probability[n],) = scaled[0], goodness.probability(scaled[:1])
            if dof > 0 and by_gain.any():
                of_gain = Goodness.of(by_gain[1:], 1)
                gain_sigmas = of_gain.sigmas(of_gain.scale * by_gain)
                probability[n] = chance_of_either(goodness.sigmas(scaled), gain_sigmas)
        return Misfit(chi2, probability)
