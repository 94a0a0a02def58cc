"""The CMB's band powers from all the pairs, with the foreground parameters marginalised.

The weights come from Wick's formula in each bin, and the errors from the true covariance and the
priors. Realisations are fitted with the configured sky's weights, and a map with its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.checks import FALSE_ALARM, chance
from gaborcl._estimators.equivalent_splits import noise_by_split, noise_skewness
from gaborcl._estimators.errors import ErrorModel
from gaborcl._estimators.goodness import Goodness, chi2_about_expected
from gaborcl._estimators.pair_bands import PairCovariance
from gaborcl._estimators.pair_fit import Gain, PairFit, Solution
from gaborcl._estimators.pair_model import PairModel
from gaborcl._estimators.parameters import degeneracies, settling
from gaborcl._estimators.results import BandPowers, Estimates
from gaborcl._moments.linalg import root
from gaborcl._simulation.random import COVARIANCE_SEED, Stream, generator
from gaborcl._survey.fields import SPECTRA, autos
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._types import Floats, Ints

# Sets are fitted together up to so many band powers, and so many sets: each takes memory for its
# derivatives however few its bins.
_BATCH_VALUES, _MOST_SETS = 2**17, 128
# The derivatives are exact, so only a nearly complete degeneracy is called one.
_MOST_WIDENING = 1000.0
# A map's weights have settled when new ones move no band by this fraction of its error, which a
# poor χ² widens.
_SETTLED, _ROUNDS = 0.05, 30
# On the way to them, this share of each component's power counts as noise.
_DISTRUST = (1e-2, 1e-4)
# Priors are suggested for what is best known from other experiments.
_PRIORS_FIRST = (".kelvin", ".index_variance", ".index", "correlation", ".slope.", ".amplitude.")


def prior_draws(model: PairModel, seed: int, indices: Sequence[int] | Ints) -> Floats:
    """How far each realisation's priors lie from the truth, in their widths: (sets, free)."""
    size = len(model.fiducial)
    draws = [generator(seed, Stream.PRIORS, int(index)).normal(size=size) for index in indices]
    return np.reshape(draws, (len(indices), size))[:, model.free]


def _centres(model: PairModel, draws: Floats) -> Floats:
    widths = np.where(np.isfinite(model.widths), model.widths, 0)
    return np.asarray(model.fiducial[model.free] + widths * draws)


def _problems(model: PairModel, fisher: Floats) -> tuple[str, ...]:
    """For each CMB bin and then each free parameter, why it cannot be measured, or ""."""
    names = [f"the CMB's {name}" for name in model.pair_bands.bands.spectrum] + list(model.names)
    problems = degeneracies(fisher, names, _MOST_WIDENING)
    if not any(problems):
        return problems
    free = range(len(names) - len(model.names), len(names))
    preferred = sorted(free, key=lambda p: [kind in names[p] for kind in _PRIORS_FIRST][::-1])
    needed = " and ".join(names[p] for p in settling(fisher, preferred, _MOST_WIDENING))
    cure = "{}; a prior on {} in foregrounds.priors would settle that"
    return tuple(
        cure.format(problem, needed if information > 0 else "it") if problem else ""
        for problem, information in zip(problems, fisher.diagonal(), strict=True)
    )


class JointWeights:
    """What needs no covariance. To first order, values = `matrix` · (data − `model.configured`),
    with `matrix` (CMB bins, pairs, bins). Channels that cannot measure the CMB are refused.

    `problems` says why each free parameter cannot be measured, or is "" if it can.
    """

    def __init__(self, model: PairModel) -> None:
        self.model, self.bands = model, model.pair_bands.bands
        self.cmb = self.bands.fiducial[self.bands.reported]
        self.total = model.total(model.fiducial, self.cmb)
        self.wick = model.weighting(self.total, self.cmb)
        self.fit = PairFit(model, self.wick)
        self.gain = self.fit.gain(model.fiducial)
        count = len(self.bands.reported)
        problems = _problems(model, self.gain.fisher)
        name, problem = max(zip(self.bands.spectrum, problems, strict=False), key=lambda x: x[1])
        if problem:
            raise InputError(f"With these channels the CMB's {name} {problem}.")
        self.problems = problems[count:]
        self.matrix = self.gain.data[:count]
        self.expected = np.tensordot(self.matrix, model.cmb)
        self.dof = int(model.cmb.size + np.isfinite(model.widths).sum() - _rank(self.gain.fisher))

    def solve(self, data: Floats, centres: Floats) -> Solution:
        """The fits to data (sets, pairs, bins), a few sets at a time."""
        size = int(np.clip(_BATCH_VALUES // data[0].size, 1, _MOST_SETS))
        parts = [
            self.fit.solve(data[start : start + size], centres[start : start + size])
            for start in range(0, len(data), size)
        ]
        return Solution(**{k: np.concatenate([vars(p)[k] for p in parts]) for k in vars(parts[0])})


def _rank(fisher: Floats) -> int:
    scale = np.sqrt(np.where(fisher.diagonal() > 0, fisher.diagonal(), 1))
    eigenvalues = np.linalg.eigvalsh(fisher / np.outer(scale, scale))
    return int((eigenvalues > 1e-10).sum())


def _judge(model: PairModel, covariance: PairCovariance) -> PairFit:
    """The fit whose χ² is quoted."""
    try:
        return PairFit(model, covariance)
    except np.linalg.LinAlgError:
        # Cut off in bins, a covariance may not be positive. χ² is calibrated either way.
        return PairFit(model, PairCovariance(covariance.blocks[:1]))


@dataclass(frozen=True)
class JointCovariance:
    """The configured sky's covariance of the `pairs`, and the distribution of their χ². `cmb` is
    the exact covariance of `JointWeights.matrix` · data, if that is known.
    """

    pairs: PairCovariance
    goodness: Goodness
    cmb: Floats | None = None

    @classmethod
    def calibrated(
        cls, weights: JointWeights, pairs: PairCovariance, skies: Floats, cmb: Floats | None = None
    ) -> "JointCovariance":
        """From the band powers (sets, pairs, bins) of 128 or more configured `skies`. Bins of few
        modes give χ² a longer tail than its formula has.
        """
        model = weights.model
        centres = _centres(model, prior_draws(model, COVARIANCE_SEED, range(len(skies))))
        solution = weights.solve(skies, centres)
        chi2 = _judge(model, pairs).least_chi2(solution, centres, model.fiducial)
        return cls(pairs, Goodness.of(chi2[solution.converged], weights.dof), cmb)


@dataclass(frozen=True)
class ForegroundFit:
    """The free parameters. Those with `problems` are NaN in `values` and `covariance`."""

    names: tuple[str, ...]
    fiducial: Floats
    values: Floats
    covariance: Floats
    problems: tuple[str, ...]

    @property
    def errors(self) -> Floats:
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    def warnings(self) -> list[str]:
        return [f"{n} {why}." for n, why in zip(self.names, self.problems, strict=True) if why]


@dataclass(frozen=True)
class JointResult:
    """The forecast, or the fit to one map.

    `parts` (parts, pairs, bins) sum to the model of the pairs: the CMB, and then the `part_names`
    of `foregrounds`, which has the fitted values. `covariance` is the pairs', for that sky.
    """

    cmb: BandPowers
    parameters: ForegroundFit
    foregrounds: Foregrounds
    parts: Floats
    covariance: PairCovariance

    def warnings(self) -> list[str]:
        """Whether the model describes a map. They take the place of `checks.map_warnings`."""
        if self.cmb.converged:
            return self._misfit()
        return [
            "The fit to the maps did not converge: do not trust the band powers. Configure "
            "spectra and foregrounds nearer to the sky's, or give the foregrounds more priors.",
            *self._misfit(),
        ]

    def _misfit(self) -> list[str]:
        cmb = self.cmb
        if not cmb.probability < FALSE_ALARM:
            return []
        found = (
            f"χ² is {cmb.chi2:.1f} for {cmb.dof} degrees of freedom, which is very improbable "
            f"({chance(cmb.probability)})"
        )
        if not self.foregrounds.components:
            return [
                f"The channels fail the null test: their spectra's {found}. Check each channel's "
                "noise, beam and calibration, and look for foregrounds or noise that they share."
            ]
        return [
            f"The foreground model does not describe the maps: their spectra's {found}, so the "
            "CMB's band powers may be biased. Free more parameters, such as an index_variance, or "
            "mask more, and check each channel's noise, beam and calibration."
        ]


class Joint:
    """Fits the pairs' band powers (sets, pairs, bins), from which the noise has been subtracted."""

    def __init__(self, weights: JointWeights, covariance: JointCovariance) -> None:
        self._weights, self._covariance, self._model = weights, covariance, weights.model
        self.redundancy = covariance.goodness.redundancy
        self._count = len(weights.expected)
        # This turns the banded covariance of the CMB's bins into the exact one.
        self._correction = np.eye(len(weights.gain.data))
        if covariance.cmb is not None:
            banded = covariance.pairs.sandwich(weights.matrix)
            own = slice(self._count)
            self._correction[own, own] = root(covariance.cmb) @ root(banded, invert=True)
        self.configured = self._result(
            weights.gain,
            self._model.fiducial,
            np.zeros(self._count),
            covariance.pairs,
            weights.total,
            weights.cmb,
        )
        guide = self._guide(weights.gain, weights.total, weights.cmb)
        widen = root(self.forecast().covariance) @ root(guide.sum(axis=0), invert=True)
        self.model = ErrorModel(weights.bands, self.forecast(), widen @ guide @ widen.T)

    def _guide(self, gain: Gain, total: Floats, smooth: Floats) -> Floats:
        """The CMB bins' covariance by Wick's formula, as the terms of the CMB, of the CMB with all
        else, and of all else: (3, bins, bins).
        """
        matrix, priors = gain.data[: self._count], gain.priors[: self._count]
        cmb = self._model.cmb_matrix(smooth)
        signal, noise, both = (
            self._model.pair_bands.wick(sky).sandwich(matrix) for sky in (cmb, total - cmb, total)
        )
        return np.array([signal, both - signal - noise, noise + priors @ priors.T])

    def _noise(self, guide: Floats) -> Floats:
        """The noise with which one map would have the same errors: N in σ² = 2(D + N)²/modes."""
        variances, stokes = np.maximum(np.einsum("pbb->pb", guide), 0), self._model.stokes
        modes, bands = self._model.pair_bands.modes.ravel(), self._weights.bands
        noise = (np.sqrt(variances.sum(axis=0)) - np.sqrt(variances[0])) * np.sqrt(modes / 2)
        return np.where(np.isin(bands.spectrum, np.take(SPECTRA[stokes], autos(stokes))), noise, 0)

    def _result(
        self,
        gain: Gain,
        values: Floats,
        shifts: Floats,
        pairs: PairCovariance,
        total: Floats,
        smooth: Floats,
    ) -> JointResult:
        """All but the χ², for a sky with the `smooth` CMB bands and the components' `total`."""
        model, weights, count = self._model, self._weights, self._count
        covariance = self._correction @ pairs.sandwich(gain.data) @ self._correction.T
        covariance += gain.priors @ gain.priors.T
        matrix = gain.data[:count]
        expected = np.tensordot(matrix, model.cmb)
        noise = self._noise(self._guide(gain, total, smooth))
        skewness = noise_skewness(
            model.pair_bands.pairing, matrix, total - model.cmb_matrix(smooth)
        )
        cmb = BandPowers(
            lmin=weights.bands.lmin,
            lmax=weights.bands.lmax,
            spectrum=weights.bands.spectrum,
            values=expected + shifts,
            covariance=covariance[:count, :count],
            windows=model.pair_bands.reported_windows(
                np.tensordot(matrix, model.pair_bands.windows)
            ),
            expected=expected,
            noise=noise,
            noise_by_map=noise_by_split(smooth, noise, skewness),
            chi2=np.nan,
            dof=weights.dof,
            probability=np.nan,
            converged=True,
        )
        problems = _problems(model, gain.fisher)[count:]
        blank = np.array([np.nan if problem else 0 for problem in problems])
        parameters = ForegroundFit(
            model.names,
            model.fiducial[model.free],
            values[model.free] + blank,
            covariance[count:, count:] + blank + blank[:, None],
            problems,
        )
        fitted_cmb = model.cmb + np.tensordot(shifts, model.cmb_response, 1)
        parts = np.concatenate([fitted_cmb[None], model.parts(values[None])[0]])
        foregrounds = model.foregrounds.with_values(model.stokes, values)
        return JointResult(cmb, parameters, foregrounds, parts, pairs)

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured sky. `configured` has the rest."""
        return self.configured.cmb

    def fits(self, data: Floats, draws: Floats | None = None) -> tuple[Estimates, Estimates]:
        """The CMB's bands and the free parameters of each set. The parameters have the forecast's
        errors. Realisations need their `prior_draws`, or they scatter less than their errors.
        """
        model, weights, goodness = self._model, self._weights, self._covariance.goodness
        finite = np.asarray(np.isfinite(data).all(axis=(1, 2)))
        data = np.where(finite[:, None, None], data, model.expected)
        centres = _centres(model, np.zeros((len(data), 1)) if draws is None else draws)
        solution, failed = weights.solve(data, centres), np.where(finite, 0, np.nan)[:, None]
        chi2 = _judge(model, self._covariance.pairs).least_chi2(solution, centres, model.fiducial)
        chi2 = chi2 * goodness.scale + failed[:, 0]
        values = weights.expected + solution.shifts
        errors = self.model.errors(self.model.smooth_sky(values))
        cmb = Estimates(
            values + failed,
            errors + failed,
            chi2,
            goodness.probability(chi2),
            finite & solution.converged,
        )
        errors = self.configured.parameters.errors + failed
        values = np.where(np.isnan(errors), np.nan, solution.values[:, model.free])
        return cmb, replace(cmb, values=values, errors=errors)

    def estimates(self, data: Floats, draws: Floats | None = None) -> Estimates:
        """The CMB's part of `fits`."""
        return self.fits(data, draws)[0]

    def _smooth(self, solution: Solution) -> Floats:
        """The CMB's bands of one set, smoothed in ℓ."""
        bands = self._weights.bands
        sky = self.model.smooth_sky(self._weights.expected + solution.shifts)
        return np.asarray((bands.fiducial * sky.factors + sky.added)[0, bands.reported])

    def _approach(self, data: Floats, centres: Floats) -> Solution:
        """A first fit to a map, with weights that trust the channels' agreement ever more.

        The best weights count on the foregrounds' scatter cancelling between channels. For a sky
        far from theirs it does not, and would drag the fit anywhere.
        """
        model, pairing = self._model, self._model.pair_bands.pairing
        power = np.einsum("iib->ib", self._weights.total)
        excess = np.abs(data) / np.sqrt(power[pairing.first] * power[pairing.second])
        growth = np.ones_like(power)
        for components in (pairing.first, pairing.second):
            np.maximum.at(growth, components, excess)
        total = pairing.as_matrix(np.zeros_like(self._weights.total), power * growth)
        solution = PairFit(model, model.pair_bands.wick(total)).solve(data[None], centres)
        for distrust in _DISTRUST:
            smooth = self._smooth(solution)
            total = model.total(solution.values[0], smooth)
            total = pairing.as_matrix(total, distrust * np.einsum("iib->ib", total))
            fit = PairFit(model, model.weighting(total, smooth))
            # Looser weights may have lost a faint component, so it also starts afresh.
            tried = [fit.solve(data[None], centres, start) for start in (None, solution.values)]
            solution = min(tried, key=lambda one: one.chi2[0])
        return solution

    def fit(self, data: Floats) -> JointResult:
        """The fit to one map's band powers (pairs, bins), repeated until the weights are those of
        the fitted sky. That sky is smooth in ℓ, so a low bin gets no small error.
        """
        model, weights, goodness = self._model, self._weights, self._covariance.goodness
        if not np.isfinite(data).all():
            raise InputError("The maps' spectra are not finite. Check the maps' values and units.")
        centres = model.fiducial[None, model.free]
        solution, total = self._approach(data, centres), weights.total
        for attempt in range(_ROUNDS):
            smooth = self._smooth(solution)
            fitted = model.total(solution.values[0], smooth)
            # Where the model does not fit, whole steps can swing between two skies.
            share = 1 / max(attempt - 1, 1)
            total = share * fitted + (1 - share) * total
            wick = model.weighting(total, smooth)
            fit, before = PairFit(model, wick), solution
            solution = fit.solve(data[None], centres, before.values)
            gain = fit.gain(solution.values[0])
            errors = np.sqrt(wick.sandwich(gain.data[: self._count]).diagonal())
            errors *= np.sqrt(max(solution.chi2[0] / max(weights.dof, 1), 1))
            if settled := (np.abs(solution.shifts - before.shifts) < _SETTLED * errors).all():
                break
        values, pairs = solution.values[0], self._covariance.pairs.rescaled(weights.wick, wick)
        result = self._result(gain, values, solution.shifts[0], pairs, total, smooth)
        chi2 = _judge(model, pairs).least_chi2(solution, centres, values) * goodness.scale
        offset = result.cmb.expected - weights.cmb
        cmb = replace(
            result.cmb,
            chi2=float(chi2[0]),
            probability=float(goodness.probability(chi2)[0]),
            chi2_expected=chi2_about_expected(result.cmb, at=smooth + offset),
            converged=bool(settled and solution.converged[0]),
        )
        return replace(result, cmb=cmb)

    def band_powers(self, data: Floats) -> BandPowers:
        """The CMB's part of `fit`."""
        return self.fit(data).cmb
