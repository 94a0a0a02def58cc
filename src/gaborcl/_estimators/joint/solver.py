"""Least squares of the pairs' band powers and the priors, with given weights for each set of data.

The model is linear in the CMB's bands, so they are projected out, and only the other parameters
are iterated. A prior is one more datum, whose value is its `centre`.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from gaborcl._estimators.band_powers.pair_covariance import Whitening
from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.results.parameters import floored_inverse
from gaborcl._types import Floats, Ints

# A fit has converged when a whole step would lower χ² by less than this: it is within 0.1σ, and
# then takes that step.
_CLOSE = 1e-2
_ITERATIONS = 100
# A component that is hardly seen leaves a curved valley with a flat floor. A fit has reached the
# floor when so many steps together lower χ² by less than `_FLAT`.
_PATIENCE, _FLAT = 10, 0.05
_LEAST_DAMPING, _FIRST_DAMPING = 1e-10, 1e-5
# A longer step in an exponent could land in another valley.
_LONGEST_STEP = 0.5
# A band that is held has this many times the weight that its data give it.
_AS_KNOWN = 1e6


@dataclass(frozen=True)
class BySet:
    """Arrays whose first axis runs over sets of data."""

    def __getitem__(self, sets: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[sets] for field in fields(self)))

    def __setitem__(self, sets: Ints | slice, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[sets] = getattr(other, field.name)


@dataclass(frozen=True)
class Problem(BySet):
    """The `data` (sets, pairs, bins) and the priors' `centres` (sets, free)."""

    data: Floats
    centres: Floats


@dataclass(frozen=True)
class Solution(BySet):
    """`values` (sets, parameters) of all the model's parameters, and the `shifts` (sets, CMB
    bins) of the CMB's bands from the configured ones. `chi2` (sets,) is with the fit's own weights,
    and leaves out the weak priors.
    """

    values: Floats
    shifts: Floats
    chi2: Floats
    converged: Ints


@dataclass(frozen=True)
class Sensitivity(BySet):
    """How the CMB's bands and then the free parameters follow the `whitened` data (sets, rows,
    bins × pairs), and the `priors`' centres in units of their widths (sets, rows, free). `design`
    is how those data follow them, and `fisher` (sets, rows, rows) is that of the weights.
    """

    whitened: Floats
    priors: Floats
    design: Floats
    fisher: Floats


@dataclass(frozen=True)
class Solver:
    """`response` is the whitened response to the CMB's bands (sets, CMB bins, bins × pairs), and
    `cmb_covariance` (sets, CMB bins, CMB bins) is theirs if the parameters are known. One set of
    weights serves for any number of sets of data. The response is that of a perfect calibration,
    until it is taken `at` another.
    """

    model: JointModel
    whiten: Whitening
    response: Floats
    cmb_covariance: Floats

    @classmethod
    def weighted(cls, model: JointModel, covariances: Floats) -> "Solver":
        """With the inverses of covariances (sets, bins, pairs, pairs) as weights."""
        whiten = Whitening.of(covariances)
        response = whiten(model.cmb_response[None])
        return cls(model, whiten, response, floored_inverse(response @ response.mT))

    def at(self, values: Floats) -> "Solver":
        """With the response for the calibration of each set's values (sets, parameters)."""
        if not self.model.is_uncertain:
            return self
        response = self.whiten(self.model.seen(values, self.model.cmb_response[None]))
        return Solver(self.model, self.whiten, response, floored_inverse(response @ response.mT))

    def __getitem__(self, sets: Ints | slice) -> "Solver":
        if len(self.response) == 1:
            return self
        whiten = Whitening(self.whiten.inverse[sets])
        return Solver(self.model, whiten, self.response[sets], self.cmb_covariance[sets])

    def repeated(self, sets: int) -> "Solver":
        """A copy of one set of weights for each of so many sets."""
        whiten = Whitening(self.whiten.inverse.repeat(sets, axis=0))
        response = self.response.repeat(sets, axis=0)
        covariance = self.cmb_covariance.repeat(sets, axis=0)
        return Solver(self.model, whiten, response, covariance)

    def __setitem__(self, sets: Ints, other: "Solver") -> None:
        self.whiten.inverse[sets] = other.whiten.inverse
        self.response[sets] = other.response
        self.cmb_covariance[sets] = other.cmb_covariance

    def _cmb_of(self, white: Floats) -> Floats:
        """The CMB's bands (sets, rows, CMB bins) that best explain whitened band powers."""
        return white @ self.response.mT @ self.cmb_covariance

    @cached_property
    def _unheld_covariance(self) -> Floats:
        """`cmb_covariance` if the model's `held` bands are known, with zeros for those."""
        (unheld,) = np.nonzero(~self.model.held)
        response, covariance = self.response[:, unheld], np.zeros_like(self.cmb_covariance)
        covariance[:, unheld[:, None], unheld] = floored_inverse(response @ response.mT)
        return covariance

    def _unheld_of(self, white: Floats) -> Floats:
        """`_cmb_of`, as the parameters are found."""
        if not self.model.held.any():
            return self._cmb_of(white)
        return white @ self.response.mT @ self._unheld_covariance

    def _without_cmb(self, white: Floats) -> Floats:
        """Whitened band powers less all that the CMB could explain."""
        return white - self._unheld_of(white) @ self.response

    def fisher(self, derivatives: Floats) -> Floats:
        """That of the free parameters (sets, free, free), with the CMB's bands marginalised."""
        slopes = self._without_cmb(self.whiten(derivatives))
        return slopes @ slopes.mT + np.diag(self.model.widths**-2)

    def sensitivity(self, derivatives: Floats) -> Sensitivity:
        """The fit's linear response, given the model's derivatives (sets, free, pairs, bins)."""
        widths = self.model.widths
        white = self.whiten(derivatives)
        as_cmb = self._cmb_of(white)
        slopes = self._without_cmb(white)
        covariance = floored_inverse(slopes @ slopes.mT + np.diag(widths**-2))
        # What a parameter's error would pass for in the CMB is taken out of the CMB.
        effects = np.concatenate([-as_cmb.mT @ covariance, covariance], axis=1)
        whitened = effects @ slopes
        whitened[:, : as_cmb.shape[2]] += self.cmb_covariance @ self.response
        design = np.concatenate([self.response, white], axis=1)
        of_held = _AS_KNOWN * self.model.held * np.vecdot(self.response, self.response).max(axis=0)
        precision = np.concatenate([of_held, widths**-2])
        return Sensitivity(
            whitened, effects / widths, design, design @ design.mT + np.diag(precision)
        )

    def _quadratic(
        self, problem: Problem, values: Floats, uncertainty: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """χ², minus half its gradient, and the Fisher matrix. χ² is inf after an overflow."""
        model = self.model
        with np.errstate(all="ignore"):
            powers, derivatives = model.linearised(values, uncertainty)
            fit, sky = self.at(values), model.cmb + powers
            residuals = model.residuals(problem.data, values, sky)[:, None]
            if model.is_uncertain:
                sky = model.with_cmb(powers, fit._unheld_of(fit.whiten(residuals))[:, 0])
            rows = np.concatenate([residuals, model.slopes(values, sky, derivatives)], axis=1)
            white = fit._without_cmb(fit.whiten(rows))
            products = white @ white.mT
            pulls = (problem.centres - values[:, model.free]) / model.widths
            chi2 = products[:, 0, 0] + (pulls**2).sum(axis=1)
            gradient = products[:, 0, 1:] + pulls / model.widths
            fisher = products[:, 1:, 1:] + np.diag(model.widths**-2)
            return np.where(np.isfinite(products).all(axis=(1, 2)), chi2, np.inf), gradient, fisher

    def _minimise(
        self, problem: Problem, start: Floats, uncertainty: Floats
    ) -> tuple[Floats, Ints]:
        """Levenberg and Marquardt's method. It gives the values, and which sets converged."""
        values, free = start.copy(), self.model.free
        shapes = self.model.of_kind("slope", "index", "correlation", "gain")[free]
        chi2, gradient, fisher = self._quadratic(problem, values, uncertainty)
        damping, earlier = np.full(len(values), _LEAST_DAMPING), chi2.copy()
        converged, active = np.zeros(len(values), bool), np.flatnonzero(np.isfinite(chi2))
        for iteration in range(1, _ITERATIONS + 1):
            if not len(active):
                break
            whole = _step(gradient[active], fisher[active], np.array(_LEAST_DAMPING))
            converged[active] = np.vecdot(whole, gradient[active]) < _CLOSE
            trial = values[active]
            steps = _step(gradient[active], fisher[active], damping[active])
            reach = np.abs(steps[:, shapes]).max(axis=1, initial=_LONGEST_STEP, keepdims=True)
            trial[:, free] += steps * _LONGEST_STEP / reach
            fit = self if len(active) == len(values) else self[active]
            tried = fit._quadratic(problem[active], trial, uncertainty[active])
            better = tried[0] < chi2[active]
            for state, new in zip((values, chi2, gradient, fisher), (trial, *tried), strict=True):
                state[active[better]] = new[better]
            eased = np.maximum(damping[active] / 5, _LEAST_DAMPING)
            damping[active] = np.where(
                better, eased, np.maximum(damping[active] * 8, _FIRST_DAMPING)
            )
            if iteration % _PATIENCE == 0:
                converged[active] |= earlier[active] - chi2[active] < _FLAT
                earlier = chi2.copy()
            active = active[~converged[active]]
        return values, converged

    def solve(self, problem: Problem, start: Floats, uncertainty: Floats) -> Solution:
        """The fit from the values `start`, with their `uncertainty`: both (sets, parameters)."""
        model = self.model
        values, converged = self._minimise(problem, start, uncertainty)
        fit, sky = self.at(values), model.cmb + model.parts(values, uncertainty).sum(axis=1)
        white = fit.whiten(model.residuals(problem.data, values, sky)[:, None])
        shifts = fit._cmb_of(white)
        pulls = (problem.centres - values[:, model.free]) / model.widths
        chi2 = ((white - shifts @ fit.response) ** 2).sum(axis=(1, 2))
        chi2 += (pulls[:, ~model.weak_priors] ** 2).sum(axis=1)
        return Solution(values, shifts[:, 0], chi2, converged)

    def first_values(self, problem: Problem, uncertainty: Floats) -> Floats:
        """Where to start: one linear step in the configured amplitudes, after which no power is
        negative. A spectrum of the wrong size says little of its shape.
        """
        model = self.model
        values = np.tile(model.fiducial, (len(problem.data), 1))
        _, gradient, fisher = self._quadratic(problem, values, uncertainty)
        amplitudes = model.of_kind("amplitude")[model.free]
        steps = _step(gradient, fisher, np.array(_FIRST_DAMPING), amplitudes)
        values[:, model.free] += steps
        return np.where(model.never_negative, np.abs(values), values)


def _step(gradient: Floats, fisher: Floats, damping: Floats, moving: Ints | bool = True) -> Floats:
    """(F + damping · diag F)⁻¹ gradient, for those `moving` parameters that change anything."""
    diagonal = np.diagonal(fisher, axis1=-2, axis2=-1)
    felt = moving & (diagonal > 0)
    unit = np.where(felt, 1 / np.sqrt(np.where(felt, diagonal, 1)), 0)
    scaled = fisher * unit[..., None] * unit[..., None, :]
    damped = scaled + damping[..., None, None] * np.eye(gradient.shape[-1])
    return unit * np.linalg.solve(damped, (unit * gradient)[..., None])[..., 0]
