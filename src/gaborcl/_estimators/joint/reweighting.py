"""The joint fit of many sets of band powers, each repeated until its weights are its own sky's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.solver import BySet, Problem, Solution, Solver
from gaborcl._estimators.joint.weighting import FittedSky, weighted_power, with_errors
from gaborcl._types import Floats, Ints

_ROUNDS = 30
# The weights have settled when new ones move no band by the first of these fractions of its error,
# which a poor χ² widens, and change by the second in the rms.
_SETTLED_BANDS, _SETTLED_WEIGHTS = 0.1, 0.1
# Whole steps can swing between two skies. So after these rounds, each new sky counts as one among
# all since then.
_WHOLE_STEPS = 7
# Weights describe the data if they leave at most this χ² for each band power.
_FAIR_CHI2 = 2.0
# For a sky that the configured weights do not describe, this share of each channel's power counts
# as noise in the first rounds.
_DISTRUST = (1.0, 3e-2, 1e-3, 3e-5)

# From the shifts of the CMB's bands to bands that are smooth in ℓ: both (sets, CMB bins).
Smoothing = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Settled(BySet):
    """Each set's `solution`, with the band powers `total` that its weights were for, and the `sky`
    that it found. The model's correlation took the `uncertainty` of the round before.
    """

    solution: Solution
    total: Floats
    sky: FittedSky
    uncertainty: Floats


def weighted_for(model: JointModel, total: Floats) -> Solver:
    """The fit whose weights are the best for band powers like `weighted_power`."""
    covariances = model.pair_bands.wick(total).sum(axis=1) + model.pair_bands.of_splits
    if model.unfitted:
        covariances *= model.is_fitted[:, None] == model.is_fitted
    return Solver.weighted(model, covariances)


def _brightest(model: JointModel, total: Floats, data: Floats) -> Floats:
    """Each component's power (sets, bins, components) in the configured `total`, raised until no
    pair of the data has more.
    """
    pairing, power = model.pair_bands.pairing, np.einsum("ntbii->nbi", total)
    excess = np.abs(data).mT / np.sqrt(power[..., pairing.first] * power[..., pairing.second])
    numbers = np.arange(pairing.components)[:, None]
    involved = (pairing.first == numbers) | (pairing.second == numbers)
    growth = np.stack([excess[..., pairs].max(axis=-1, initial=1) for pairs in involved], axis=-1)
    return power * growth


class Reweighting:
    """`sky` and `total` are what the rounds settle on for the mean of the configured sky, and `fit`
    has their weights.
    """

    def __init__(self, model: JointModel) -> None:
        self._model = model
        sky = FittedSky.configured(model)
        total = weighted_power(model, sky)
        fit, brightest = weighted_for(model, total), np.einsum("ntbii->nbi", total)
        for _ in range(_WHOLE_STEPS):
            sky = with_errors(fit, sky, brightest)
            total = weighted_power(model, sky)
            before, fit = fit, weighted_for(model, total)
            if _change(before, fit) < _SETTLED_WEIGHTS / 10:
                break
        self.sky, self.total, self.fit = sky, total, fit

    def _round(
        self,
        fit: Solver,
        problem: Problem,
        before: FittedSky,
        brightest: Floats,
        smooth: Smoothing,
    ) -> tuple[Solution, FittedSky]:
        """One fit with given weights, from where the last one ended."""
        size = self._model.cmb.size
        solution = fit.solve(problem, before.values, before.uncertainty)
        # Looser weights may have lost a faint component, so a poor fit also starts afresh.
        if len(poor := np.flatnonzero(~(solution.chi2 < _FAIR_CHI2 * size))):
            afresh, uncertainty = fit[poor], before.uncertainty[poor]
            start = afresh.first_values(problem[poor], uncertainty)
            other = afresh.solve(problem[poor], start, uncertainty)
            better = other.chi2 < solution.chi2[poor]
            solution[poor[better]] = other[better]
        sky = replace(before, values=solution.values, cmb=smooth(solution.shifts))
        return solution, with_errors(fit, sky, brightest, np.maximum(solution.chi2 / size, 1))

    def _first_round(
        self, problem: Problem, brightest: Floats, smooth: Smoothing
    ) -> tuple[Settled, Ints]:
        """With the configured weights or, for the sets that are far from them, with weights that
        count on nothing cancelling. It also gives those sets, as a mask.
        """
        model, every = self._model, np.zeros(len(brightest), int)
        sky, total = self.sky[every], self.total[every]
        start = self.fit.first_values(problem, sky.uncertainty)
        solution = self.fit.solve(problem, start, sky.uncertainty)
        far = ~(solution.converged & (solution.chi2 < _FAIR_CHI2 * model.cmb.size))
        found = Settled(solution, total, sky, sky.uncertainty.copy())
        if len(near := np.flatnonzero(~far)):
            cmb = smooth(solution.shifts[near])
            fitted = replace(sky[near], values=solution.values[near], cmb=cmb)
            sky[near] = with_errors(self.fit, fitted, brightest[near])
        if far.any():
            total[far] = _distrusting(0 * total[far], _DISTRUST[0], brightest[far])
            fit = weighted_for(model, total[far])
            start = fit.first_values(problem[far], sky.uncertainty[far])
            before = replace(sky[far], values=start)
            solution[far], sky[far] = self._round(fit, problem[far], before, brightest[far], smooth)
        return found, far

    def settle(self, problem: Problem, smooth: Smoothing) -> tuple[Settled, Solver]:
        """Each set's last round, and its weights. One that does not settle has not converged."""
        model = self._model
        brightest = _brightest(model, self.total, problem.data)
        found, far = self._first_round(problem, brightest, smooth)
        active: Ints = np.arange(len(brightest))
        fits = self.fit.repeated(len(active))
        for number in range(1, _ROUNDS):
            before = found[active]
            distrust = far[active] * (_DISTRUST[number] if number < len(_DISTRUST) else 0)
            total = _distrusting(weighted_power(model, before.sky), distrust, brightest[active])
            share = 1 / max(number - _WHOLE_STEPS, 1)
            total = share * total + (1 - share) * before.total
            uncertainty = share * before.sky.uncertainty + (1 - share) * before.uncertainty

            fit, start = weighted_for(model, total), replace(before.sky, uncertainty=uncertainty)
            solution, sky = self._round(fit, problem[active], start, brightest[active], smooth)
            errors = np.sqrt(np.einsum("nii->ni", fit.cmb_covariance))
            errors *= np.sqrt(np.maximum(solution.chi2 / model.cmb.size, 1))[:, None]
            moved = (np.abs(solution.shifts - before.solution.shifts) / errors).max(axis=1)
            changed = _change(fits[active], fit)
            found[active], fits[active] = Settled(solution, total, sky, uncertainty), fit
            settled = (moved < _SETTLED_BANDS) & (changed < _SETTLED_WEIGHTS) & (distrust == 0)
            if not len(active := active[~settled]):
                break
        found.solution.converged[active] = False
        return found, fits


def _distrusting(total: Floats, share: Floats | float, brightest: Floats) -> Floats:
    """`weighted_power`, with a share (sets,) of each component's power added as noise."""
    np.einsum("nbii->nbi", total[:, 0])[:] += np.reshape(share, (-1, 1, 1)) * brightest
    return total


def _change(before: Solver, after: Solver) -> Floats:
    """The rms change (sets,) in the logarithm of each whitened band power's own weight."""
    old, new = (np.einsum("nbii->nbi", fit.whiten.inverse) for fit in (before, after))
    return np.sqrt((np.log(new / old) ** 2).mean(axis=(1, 2)))
