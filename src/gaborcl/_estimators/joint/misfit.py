"""Whether the model describes the pairs, judged against simulations of each set's own sky.

There are two tests: the whole χ², and the most that freeing one channel's gain would lower it. A
wrong gain can move the CMB by many σ and yet add little to a χ² of hundreds of terms.
"""

from dataclasses import replace
from typing import NamedTuple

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


def _by_gain(model: JointModel, powers: Floats) -> Floats:
    """∂/∂gain (sets, channels, pairs, bins) of band powers (sets, pairs, bins)."""
    pairing = model.pair_bands.pairing
    counts = [
        [[pair.first, pair.second].count(channel) for pair in pairing.pairs]
        for channel in range(pairing.channels)
    ]
    return np.array(counts)[..., None] * powers[:, None]


def _statistics(
    model: JointModel, problem: Problem, settled: Settled, scatter: Floats
) -> tuple[Floats, Floats]:
    """The χ² (sets, 1 + skies) and the gains' pulls (sets, 1 + skies, channels) of each set's data,
    and then of its simulations.

    The weights are without the fit's caution, which would hide a wrong channel. The weak priors
    hold the parameters, but add nothing to χ²: the truth is not drawn from them.
    """
    values, sets = settled.solution.values, len(problem.data)
    doubtful = np.where(model.of_kind("amplitude"), _BLIND_SIGMAS, 1) * settled.sky.uncertainty
    power = weighted_power(model, replace(settled.sky, uncertainty=doubtful), caution=1.0)
    judge = weighted_for(model, power)
    sensitivity = sensitivity_at(judge, settled.sky)
    fitted = model.cmb + model.parts(values, settled.uncertainty).sum(axis=1)
    fitted += np.tensordot(settled.solution.shifts, model.cmb_response, 1)
    residuals = (problem.data - fitted).mT[:, :, None]
    white = judge.whiten.by_bin(np.concatenate([residuals, scatter], axis=2))

    own_pulls = (problem.centres - values[:, model.free]) / model.widths
    draws = prior_draws(model, COVARIANCE_SEED, range(scatter.shape[2]))
    drawn_pulls = np.tile(draws * model.user_priors, (sets, 1, 1))
    pulls = np.concatenate([own_pulls[:, None], drawn_pulls], axis=1)

    moves = white @ sensitivity.whitened.mT + pulls @ sensitivity.priors.mT
    white -= moves @ sensitivity.design
    pulls -= moves[..., len(model.cmb_response) :] / model.widths
    by_bin = (white.reshape(*white.shape[:2], scatter.shape[1], -1) ** 2).sum(axis=3)
    chi2 = _tamed_sum(by_bin) + (pulls[..., model.user_priors] ** 2).sum(axis=2)

    by_gain = judge.whiten(_by_gain(model, fitted)).mT
    scores = white @ by_gain
    # Where only a weak prior tells a gain from a parameter, that parameter's range is no fault.
    scores[:, 1:] -= (draws * model.weak_priors) @ (
        sensitivity.priors.mT @ sensitivity.design @ by_gain
    )
    spread = scores[:, 1:].std(axis=1, keepdims=True)
    return chi2, np.where(spread > _LEAST_SPREAD, ratio(scores, spread), 0)


def misfit(
    model: JointModel, problem: Problem, settled: Settled, scatter: Floats, dof: int
) -> Misfit:
    """Of the sets' fits, given the `scatter` (sets, bins, skies, pairs) of their skies."""
    every_chi2, gain_pulls = _statistics(model, problem, settled, scatter)
    chi2, probability = np.empty((2, len(every_chi2)))
    for n, (whole, by_gain) in enumerate(zip(every_chi2, (gain_pulls**2).max(axis=2), strict=True)):
        goodness = Goodness.of(whole[1:], dof)
        scaled = goodness.scale * whole
        chi2[n], (probability[n],) = scaled[0], goodness.probability(scaled[:1])
        if dof > 0 and by_gain.any():
            of_gain = Goodness.of(by_gain[1:], 1)
            gain_sigmas = of_gain.sigmas(of_gain.scale * by_gain)
            probability[n] = chance_of_either(goodness.sigmas(scaled), gain_sigmas)
    return Misfit(chi2, probability)
