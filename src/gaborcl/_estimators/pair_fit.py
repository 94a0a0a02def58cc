"""Least squares of the pairs' band powers and the priors, with fixed weights.

The model is linear in the CMB's bands, so they are projected out, and only the foreground
parameters are iterated. A prior is one more datum, whose value is its `centre`.
"""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.pair_bands import PairCovariance, Whitening
from gaborcl._estimators.pair_model import PairModel
from gaborcl._estimators.parameters import floored_inverse
from gaborcl._types import Floats, Ints

# A fit has converged when a whole step would lower χ² by less than this: it is within 0.03σ, and
# then takes that step.
_CLOSE = 1e-3
_ITERATIONS = 200
# A component that is hardly seen leaves a curved valley with a flat floor. A fit has reached the
# floor when so many steps together lower χ² by less than `_FLAT`.
_PATIENCE, _FLAT = 10, 0.02
_LEAST_DAMPING, _FIRST_DAMPING = 1e-10, 1e-5


@dataclass(frozen=True)
class Solution:
    """`values` (sets, parameters) of all the foreground parameters, the `shifts` (sets, CMB bins)
    of the CMB's bands from the configured ones, and the `residuals` (sets, pairs, bins).
    `chi2` (sets,) is with the fit's own weights.
    """

    values: Floats
    shifts: Floats
    residuals: Floats
    chi2: Floats
    converged: Ints


@dataclass(frozen=True)
class Gain:
    """How the CMB's bands and then the free parameters follow the `data` (rows, pairs, bins), and
    the `priors`' centres in units of their widths (rows, free). `fisher` is that of the weights.
    """

    data: Floats
    priors: Floats
    fisher: Floats


class PairFit:
    """The weights are the inverse of `covariance`."""

    def __init__(self, model: PairModel, covariance: PairCovariance) -> None:
        self._model, self._whiten = model, Whitening(covariance)
        self._response = self._whiten(model.cmb_response)
        self._basis, triangle = np.linalg.qr(self._response.T)
        self._cmb_gain = np.linalg.solve(triangle, self._basis.T)

    def _without_cmb(self, powers: Floats) -> Floats:
        """Band powers whitened, less all that the CMB's bands could explain."""
        white = self._whiten(powers)
        flat = white.reshape(-1, white.shape[-1])
        flat -= flat @ self._basis @ self._basis.T
        return white

    def _slopes(self, derivatives: Floats) -> Floats:
        """Derivatives (..., free, pairs, bins) as those of the whitened data, then the priors."""
        priors = np.diag(1 / self._model.widths)
        priors = np.broadcast_to(priors, (*derivatives.shape[:-3], *priors.shape))
        return np.concatenate([self._without_cmb(derivatives), priors], axis=-1)

    def _misfit(self, residuals: Floats, values: Floats, centres: Floats) -> Floats:
        pulls = (centres - values[:, self._model.free]) / self._model.widths
        return np.hstack([self._without_cmb(residuals), pulls])

    def gain(self, values: Floats) -> Gain:
        """The fit's linear response about these values (parameters,)."""
        derivatives = self._model.linearised(values[None])[1][0]
        slopes, white = self._slopes(derivatives), self._whiten(derivatives)
        size = white.shape[1]
        of_parameters = floored_inverse(slopes @ slopes.T) @ slopes
        of_cmb = -(self._cmb_gain @ white.T) @ of_parameters
        of_cmb[:, :size] += self._cmb_gain
        gain, design = np.vstack([of_cmb, of_parameters]), np.vstack([self._response, white])
        precision = np.concatenate([np.zeros(len(of_cmb)), self._model.widths**-2])
        fisher = design @ design.T + np.diag(precision)
        return Gain(self._whiten.before(gain[:, :size]), gain[:, size:], fisher)

    def least_chi2(self, solution: Solution, centres: Floats, about: Floats) -> Floats:
        """The χ² of a fit that had other weights, once linear steps have adapted it to these.
        The derivatives are taken at `about` (parameters,).
        """
        slopes = self._slopes(self._model.linearised(about[None])[1][0])
        misfit = self._misfit(solution.residuals, solution.values, centres)
        misfit -= misfit @ slopes.T @ floored_inverse(slopes @ slopes.T) @ slopes
        return np.asarray((misfit**2).sum(axis=1))

    def _quadratic(
        self, data: Floats, centres: Floats, values: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """χ², minus half its gradient, and the Fisher matrix. χ² is inf after an overflow."""
        with np.errstate(all="ignore"):
            powers, derivatives = self._model.linearised(values)
            misfit = self._misfit(data - self._model.cmb - powers, values, centres)
            slopes = self._slopes(derivatives)
            chi2, fisher = (misfit**2).sum(axis=1), slopes @ slopes.mT
            finite = np.isfinite(chi2) & np.isfinite(fisher).all(axis=(1, 2))
            return np.where(finite, chi2, np.inf), np.matvec(slopes, misfit), fisher

    def _minimise(
        self, data: Floats, centres: Floats, start: Floats
    ) -> tuple[Floats, Floats, Ints]:
        """Levenberg and Marquardt's method. It gives the values, χ² and which sets converged."""
        values, free = start.copy(), self._model.free
        chi2, gradient, fisher = self._quadratic(data, centres, values)
        damping, earlier = np.full(len(data), _LEAST_DAMPING), chi2.copy()
        converged, active = np.zeros(len(data), bool), np.flatnonzero(np.isfinite(chi2))
        for iteration in range(1, _ITERATIONS + 1):
            whole = _step(gradient[active], fisher[active], np.array(_LEAST_DAMPING))
            close = np.vecdot(whole, gradient[active]) < _CLOSE
            converged[active[close]] = True
            if not len(active):
                break
            trial = values[active]
            trial[:, free] += _step(gradient[active], fisher[active], damping[active])
            tried = self._quadratic(data[active], centres[active], trial)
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
        return values, chi2, converged

    def solve(self, data: Floats, centres: Floats, start: Floats | None = None) -> Solution:
        """The fit to data (sets, pairs, bins) and the priors' `centres` (sets, free).

        With no `start` (sets, parameters), the configured amplitudes are first fitted alone, since
        a spectrum of the wrong size says little of its shape.
        """
        model = self._model
        if start is None:
            start = np.tile(model.fiducial, (len(data), 1))
            start[:, model.free] += self._amplitude_steps(data, centres)
        values, chi2, converged = self._minimise(data, centres, start)
        left = data - model.cmb - model.parts(values).sum(axis=1)
        shifts = self._whiten(left) @ self._cmb_gain.T
        residuals = left - np.tensordot(shifts, model.cmb_response, 1)
        return Solution(values, shifts, residuals, chi2, converged)

    def _amplitude_steps(self, data: Floats, centres: Floats) -> Floats:
        """One linear step in the amplitudes, in which none changes its sign."""
        model = self._model
        slopes = self._slopes(model.linearised(model.fiducial[None])[1][0])
        misfit = self._misfit(data - model.expected, model.fiducial[None], centres)
        amplitudes = np.array([".amplitude." in name for name in model.names], bool)
        steps = _step(misfit @ slopes.T, slopes @ slopes.T, np.array(_FIRST_DAMPING), amplitudes)
        configured = model.fiducial[model.free]
        return np.where((configured + steps) * configured < 0, -0.9 * configured, steps)


def _step(gradient: Floats, fisher: Floats, damping: Floats, moving: Ints | bool = True) -> Floats:
    """(F + damping · diag F)⁻¹ gradient, for those `moving` parameters that change anything."""
    diagonal = np.diagonal(fisher, axis1=-2, axis2=-1)
    felt = moving & (diagonal > 0)
    unit = np.where(felt, 1 / np.sqrt(np.where(felt, diagonal, 1)), 0)
    scaled = fisher * unit[..., None] * unit[..., None, :]
    damped = scaled + damping[..., None, None] * np.eye(gradient.shape[-1])
    return np.asarray(unit * np.linalg.solve(damped, (unit * gradient)[..., None])[..., 0])
