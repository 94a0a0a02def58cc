"""The CMB's band powers from all the pairs, with the foregrounds and the calibration marginalised.

Maps and realisations get one fit. Its weights are those of its own sky. Its errors, and the
distribution of its χ², come from simulations of that sky.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.band_powers.pair_bands import windows_bytes
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance, blocks_bytes
from gaborcl._estimators.band_powers.weights import inflation
from gaborcl._estimators.joint.equivalent_splits import noise_by_split, noise_skewness
from gaborcl._estimators.joint.misfit import Residuals
from gaborcl._estimators.joint.residual_tests import residual_tests
from gaborcl._estimators.joint.reweighting import Settled
from gaborcl._estimators.joint.scatter import possible_laws, simulated_moves, simulated_variances
from gaborcl._estimators.joint.solver import Problem, Sensitivity, Solver
from gaborcl._estimators.joint.source_mix import SourceMix
from gaborcl._estimators.joint.source_spectra import MIXTURES, SourceSpectra, drawn_skies
from gaborcl._estimators.joint.weighting import FittedSky, as_deviates
from gaborcl._estimators.joint.weights import JointWeights, problems, sensitivity_at
from gaborcl._estimators.results.band_powers import Estimates, forecast_of
from gaborcl._estimators.results.errors import ErrorModel
from gaborcl._estimators.results.fit import ForegroundFit, GlsFit
from gaborcl._estimators.results.goodness import chi2_about_expected
from gaborcl._moments.linalg import outer, ratio
from gaborcl._simulation.random import STREAMS
from gaborcl._survey.fields import SPECTRA, autos
from gaborcl._survey.sizes import Sizes
from gaborcl._types import Floats

# Sets are fitted together for as long as their weights and simulations hold so many values.
_BATCH_VALUES, _MOST_SETS = 2**22, 128
# A free angle leaves one sum of the held bands with no variance. This share keeps them definite.
_HELD_MARGIN = 0.01


@dataclass(frozen=True)
class _Fits:
    """Some sets' fits, with the `variances` (sets, rows) that the data give the CMB's bands and
    then the free parameters.
    """

    settled: Settled
    fit: Solver
    sensitivity: Sensitivity
    variances: Floats
    residuals: Residuals

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.variances + (self.sensitivity.priors**2).sum(axis=2))


class JointFit:
    """Fits the pairs' band powers (sets, pairs, bins), from which the noise has been subtracted.

    `pairs` is their covariance for the configured sky, and `cmb` the exact covariance of
    `JointWeights.matrix` · data, if that is known.
    """

    def __init__(
        self, weights: JointWeights, pairs: PairCovariance, cmb: Floats | None = None
    ) -> None:
        self._weights, self._pairs, self._model = weights, pairs, weights.model
        self._count = len(weights.expected)
        rounds = weights.rounds
        (rows,) = rounds.fit.whiten.before(weights.sensitivity.whitened)
        # This turns the banded covariance of the CMB's bins into the exact one.
        self._correction = np.eye(len(rows))
        if cmb is not None:
            banded = pairs.sandwich(weights.matrix)
            own = slice(self._count)
            self._correction[own, own] = inflation(self._definite(cmb), self._definite(banded))
        self._from_data = self._propagated(rows, pairs)
        sky = FittedSky.configured(self._model)
        self._mix = self._mix_of(sky)
        self.configured = self._result(
            rows, weights.sensitivity, sky, np.zeros(self._count), self._from_data, pairs
        )
        guide = self._guide(rows, weights.sensitivity, self._mix)
        widen = inflation(self.configured.cmb.covariance, self._definite(guide.sum(axis=0)))
        self.model = ErrorModel(weights.bands, self.configured.cmb, widen @ guide @ widen.T)

    def _definite(self, covariance: Floats) -> Floats:
        return covariance + np.diag(_HELD_MARGIN * self._model.held * covariance.diagonal())

    def _mix_of(self, sky: FittedSky) -> SourceMix:
        return SourceMix.modelled(self._model, sky.sure_values(self._model), sky.cmb)

    def _propagated(self, rows: Floats, pairs: PairCovariance) -> Floats:
        """The covariance that the pairs' gives to the fit's `rows` (rows, pairs, bins)."""
        return self._correction @ pairs.sandwich(rows) @ self._correction.T

    def _cmb_and_rest(self, mix: SourceMix) -> tuple[Floats, Floats]:
        """One sky's band powers (bins, components, components): the CMB's, and all the others."""
        only_cmb = mix.brightness * (np.arange(mix.brightness.shape[2]) == 0)
        (cmb,), (every,) = replace(mix, brightness=only_cmb).factor, mix.factor
        rest = every - cmb
        noise = self._model.pair_bands.noise.T[..., None] * np.eye(cmb.shape[1])
        return cmb @ cmb.mT, rest @ rest.mT + noise

    def _guide(self, rows: Floats, sensitivity: Sensitivity, mix: SourceMix) -> Floats:
        """The CMB bins' covariance by Wick's formula, as the terms of the CMB, of the CMB with all
        else, and of all else: (3, bins, bins).
        """
        matrix, priors = rows[: self._count], sensitivity.priors[0, : self._count]
        cmb, rest = self._cmb_and_rest(mix)
        signal, noise, both = (
            PairCovariance(self._model.pair_bands.wick(sky[None])).sandwich(matrix)
            for sky in (cmb, rest, cmb + rest)
        )
        mixed = both - signal - noise
        if np.any(of_splits := self._model.pair_bands.of_splits):
            noise += PairCovariance(np.array([of_splits])).sandwich(matrix)
        return np.array([signal, mixed, noise + priors @ priors.T])

    def _noise(self, guide: Floats) -> Floats:
        """The noise with which one map would have the same errors: N in σ² = 2(D + N)²/modes."""
        variances, stokes = np.maximum(np.einsum("pbb->pb", guide), 0), self._model.stokes
        modes, bands = self._model.pair_bands.modes.ravel(), self._weights.bands
        noise = (np.sqrt(variances.sum(axis=0)) - np.sqrt(variances[0])) * np.sqrt(modes / 2)
        return np.where(np.isin(bands.spectrum, np.take(SPECTRA[stokes], autos(stokes))), noise, 0)

    def _result(
        self,
        rows: Floats,
        sensitivity: Sensitivity,
        sky: FittedSky,
        shifts: Floats,
        from_data: Floats,
        pairs: PairCovariance,
    ) -> GlsFit:
        """All but the χ² of one set. `from_data` is the covariance of the fit's `rows`, without the
        priors' part.
        """
        model, weights, count = self._model, self._weights, self._count
        (values,), (priors,), mix = sky.values, sensitivity.priors, self._mix_of(sky)
        covariance = from_data + priors @ priors.T
        matrix = rows[:count]
        on_sky = model.before_calibration(values, matrix)
        expected = np.tensordot(on_sky, model.cmb)
        guide = self._guide(rows, sensitivity, mix)
        noise = self._noise(guide)
        leak = model.pair_bands.leak_by_bin
        skewness = noise_skewness(model.pair_bands.pairing, matrix, self._cmb_and_rest(mix)[1])
        windows = model.pair_bands.reported_windows(np.tensordot(on_sky, model.pair_bands.windows))
        of_cmb = self._definite(covariance[:count, :count])
        moments = {"expected": expected, "covariance": of_cmb, "noise": noise}
        cmb = replace(
            forecast_of(weights.bands, **moments, windows=windows, maps=1, dof=weights.dof),
            values=expected + shifts,
            noise_by_map=noise_by_split(sky.cmb[0] + leak, noise, skewness) + leak,
        )
        unmeasured = problems(model, sensitivity.fisher[0])[count:]
        blank = np.array([np.nan if problem else 0 for problem in unmeasured])
        parameters = ForegroundFit(
            model.names,
            model.fiducial[model.free],
            values[model.free] + blank,
            covariance[count:, count:] + blank + blank[:, None],
            unmeasured,
        )
        fitted_cmb = model.cmb + np.tensordot(shifts, model.cmb_response, 1)
        parts = np.concatenate([fitted_cmb[None], model.parts(sky.values, sky.uncertainty)[0]])
        parts = model.seen(sky.values, parts[None])[0]
        foregrounds = model.foregrounds.with_values(model.stokes, values[model.of_foregrounds])
        from_priors = priors[:count] @ priors[:count].T
        return GlsFit(
            cmb,
            values=parts.sum(axis=0),
            parts=parts,
            covariance=pairs,
            matrix=matrix,
            guided=guide.sum(axis=0) - from_priors,
            from_priors=from_priors.diagonal(),
            foregrounds=foregrounds,
            parameters=parameters,
        )

    def _smooth(self, shifts: Floats) -> Floats:
        """The CMB's bands (sets, CMB bins) smoothed in ℓ, so that a low bin gets no small error."""
        bands = self._weights.bands
        sky = self.model.smooth_sky(self._weights.expected + shifts)
        return (bands.fiducial * sky.factors + sky.added)[:, bands.reported]

    def _batches(self, sources: SourceSpectra, problem: Problem) -> Iterator[_Fits]:
        """The fits to a few sets at a time."""
        model, weights = self._model, self._weights
        scatter = sources.scatter(model.pair_bands, self._mix)
        configured_moves = simulated_moves(weights.rounds.fit, weights.sensitivity, scatter)
        values = model.cmb.size * (len(model.cmb) + sources.skies + len(self._from_data))
        size = int(np.clip(_BATCH_VALUES // values, 1, _MOST_SETS))
        for start in range(0, len(problem.data), size):
            batch = problem[start : start + size]
            settled, fit = weights.rounds.settle(batch, self._smooth)
            sensitivity = sensitivity_at(fit, settled.sky)
            laws = possible_laws(model, settled.sky)
            scatter = sources.scatter(model.pair_bands, self._mix_of(settled.sky), laws)
            moves = simulated_moves(fit, sensitivity, scatter)
            variances = simulated_variances(moves, configured_moves, self._from_data.diagonal())
            residuals = Residuals(model, batch, settled, scatter)
            yield _Fits(settled, fit, sensitivity, variances, residuals)

    def fits(self, sources: SourceSpectra, data: Floats, draws: Floats | None = None) -> Estimates:
        """The CMB's bands and then the free parameters of each set. Realisations need their
        `prior_draws`, or they scatter less than their errors.
        """
        model, count = self._model, self._count
        finite = np.asarray(np.isfinite(data).all(axis=(1, 2)))
        centres = np.tile(model.fiducial[model.free], (len(data), 1))
        if draws is not None:
            centres += np.where(np.isfinite(model.widths), model.widths, 0) * draws
        problem = Problem(np.where(finite[:, None, None], data, model.expected), centres)
        parts = []
        for batch in self._batches(sources, problem):
            solution = batch.settled.solution
            bands = self._weights.expected + solution.shifts
            values = np.hstack([bands, solution.values[:, model.free]])
            chi2, probability = batch.residuals.misfit(self._weights.dof)
            parts.append(Estimates(values, batch.errors, chi2, probability, solution.converged))
        every = Estimates.joined(parts)
        for found in (every.values, every.errors, every.chi2, every.probability):
            found[~finite] = np.nan
        every.converged[~finite] = False
        blank = 0 * self.configured.parameters.values
        every.values[:, count:] += blank
        every.errors[:, count:] += blank
        return every

    def _pair_covariance(self, mix: SourceMix) -> PairCovariance:
        """The pairs' covariance for another sky."""
        old, new = (as_deviates(self._model, one) for one in (self._mix, mix))
        powers = np.concatenate([old @ old.mT, new @ new.mT, new @ old.mT])
        pair_bands = self._model.pair_bands
        return self._pairs.rescaled(*pair_bands.wick(powers) + pair_bands.of_splits)

    def fit(self, sources: SourceSpectra, data: Floats) -> GlsFit:
        """The fit to one map's band powers (pairs, bins), with all that is reported of it."""
        model = self._model
        if not np.isfinite(data).all():
            raise InputError("The maps' spectra are not finite. Check the maps' values and units.")
        (found,) = self._batches(sources, Problem(data[None], model.fiducial[None, model.free]))
        solution = found.settled.solution
        sky = replace(found.settled.sky, uncertainty=found.settled.uncertainty)
        (rows,) = found.fit.whiten.before(found.sensitivity.whitened)
        pairs = self._pair_covariance(self._mix_of(sky))
        # The pairs' covariance gives the correlations, and the simulations give the variances.
        from_data = self._propagated(rows, pairs)
        from_data *= outer(np.sqrt(ratio(found.variances[0], from_data.diagonal())))
        result = self._result(rows, found.sensitivity, sky, solution.shifts[0], from_data, pairs)
        offset = result.cmb.expected - self._weights.rounds.sky.cmb[0]
        (chi2,), (probability,) = found.residuals.misfit(self._weights.dof)
        smooth = sky.cmb[0] + offset
        cmb = replace(
            result.cmb,
            chi2=float(chi2),
            probability=float(probability),
            chi2_expected=chi2_about_expected(result.cmb, at=smooth),
            converged=bool(solution.converged[0]),
        )
        tests = residual_tests(found.residuals, self._weights.dof, cmb.probability)
        return replace(result, cmb=cmb, values=data, smooth=smooth, residual_tests=tests)


def joint_fit_bytes(sizes: Sizes, sets: int) -> float:
    """To fit so many sets, beside the simulations of the sources."""
    skies = STREAMS * MIXTURES * drawn_skies(sizes.values)
    of_set = sizes.pair_bands * (sizes.pairs + skies + sizes.bands)
    batch = 100 * min(min(sets, _MOST_SETS) * of_set, max(_BATCH_VALUES, of_set))
    linear = 32 * sizes.pair_bands * (sets + 2 * sizes.bands)
    return batch + linear + 5 * blocks_bytes(sizes) + windows_bytes(sizes)
