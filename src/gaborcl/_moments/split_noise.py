"""The noise that the differences of a channel's splits show, as the model of its noise.

The configured noise is multiplied by a smooth function of ℓ, and if need be by a coarse map, until
simulations of it give the pseudo-spectra that the differences do.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._analysis.basis import Basis, make_basis
from gaborcl._errors import InputError, log
from gaborcl._simulation.random import COVARIANCE_SEED, Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.fields import Field, autos
from gaborcl._survey.sources.coloured import ColouredNoise
from gaborcl._survey.splits import Splits
from gaborcl._survey.survey import Channel, Survey
from gaborcl._types import Floats, Ints

SIMULATIONS, ROUNDS = 16, 4
# The rounds end when the noise changes by less than this.
_SETTLED = 0.05
# Nodes are at least this factor apart in ℓ, with so many modes between them.
_NODE_RATIO, _NODE_MODES = 1.5, 400
# The prior's σ on the change of ∂ln N/∂ln ℓ at a node.
_BEND = 1.0
# Below the inputs the slope goes on, within these limits, for a factor of 2 in ℓ.
_SLOPES = (-4.0, 0.0)
# The pattern is measured in cells of so many values, and is used if it is off by this rms.
_CELL_VALUES, _WRONG_PATTERN = 800, 0.2
# Two splits count as equal unless their variances differ by so many σ.
_UNEQUAL_SIGMAS = 5.0
# Of the mean variance. Less cannot be told from chance.
_LEAST_VARIANCE = 0.05


def _steps(survey: Survey, channel: Channel, maps: Floats) -> Floats:
    """From each pixel to the next, in units of the configured noise: (sets, Stokes parameters,
    pixels − 1) of maps with their sets last. They lack the large scales, whose power is chance.
    """
    rows = []
    for field in survey.fields:
        variance = field.variance(channel.variance)
        rows += [survey.mask[field.index] / np.where(variance > 0, variance, np.inf)] * field.parts
    return np.diff(np.moveaxis(maps, -1, 0) * np.sqrt(rows))


def _variances_of_two(first: Floats, second: Floats) -> Floats:
    """Their difference cannot tell which is the noisier, so that takes their sum with its sky."""
    difference, total = first - second, first + second
    excess = difference @ total / (difference @ difference)
    chance = np.linalg.norm(difference * total) / (difference @ difference)
    excess = round(excess, 2) if abs(excess) > _UNEQUAL_SIGMAS * chance else 0
    return np.array([1.0 + excess, 1.0 - excess])


def _splits(survey: Survey, channel: Channel, maps: Floats) -> Splits:
    """With the depths that the `maps` (splits, Stokes parameters, pixels) show."""
    count = len(maps)
    white = _steps(survey, channel, np.moveaxis(maps, 0, -1)).reshape(count, -1)
    # The mean of each is v_j + v_k.
    squares = np.array([[np.sum((a - b) ** 2) for b in white] for a in white])
    if len(same := np.argwhere(np.triu(squares == 0, 1))):
        raise InputError(
            f"The splits {same[0, 0]} and {same[0, 1]} of {channel.name} are the same map, so "
            "their noise is not independent. List each once."
        )
    if count == 2:
        variances = _variances_of_two(*white)
    else:
        variances = squares.sum(axis=1) - squares.sum() / (2 * (count - 1))
    depths = 1 / np.maximum(variances, _LEAST_VARIANCE * variances.mean())
    return Splits(depths / depths.sum())


def _modes(survey: Survey, field: Field) -> Floats:
    """About how many each input stands for in one map: (inputs,)."""
    weight = survey.mask[field.index] ** 2
    fraction = (weight @ survey.areas) ** 2 / (weight**2 @ survey.areas) / (4 * np.pi)
    widths = np.gradient(survey.ells) if len(survey.ells) > 1 else 1
    return field.parts * fraction * (2 * survey.ells + 1) * widths


def _nodes(ells: Ints, modes: Floats) -> Floats:
    """ln ℓ of the nodes. There is one alone if the modes are too few to tell a slope."""
    total, chosen = np.cumsum(modes), [0]
    for place, ell in enumerate(ells):
        is_apart = ell >= _NODE_RATIO * ells[chosen[-1]]
        if is_apart and total[place] - total[chosen[-1]] >= _NODE_MODES:
            chosen.append(place)
    if len(chosen) > 1:
        chosen[-1] = len(ells) - 1
    return np.log(ells[chosen])


class _Correction:
    """The logarithm of one field's factor, which is linear in ln ℓ between nodes."""

    def __init__(self, ells: Ints, modes: Floats) -> None:
        self._nodes, self._weights = _nodes(ells, modes), modes / 2
        unit = np.eye(len(self._nodes))
        self._hats = np.array([np.interp(np.log(ells), self._nodes, row) for row in unit])
        slopes = np.diff(unit, axis=0) / np.diff(self._nodes)[:, None]
        bends = np.diff(slopes, axis=0) / _BEND
        self._prior = bends.T @ bends
        self.values = np.zeros(len(self._nodes))

    def update(self, ratios: Floats) -> Floats:
        """Fit the measured power over the present model's (inputs,), by Fisher scoring. It gives
        the factor by which the model changes there.
        """
        weighted, start = self._hats * self._weights, self.values.copy()
        fisher, total = weighted @ self._hats.T + self._prior, weighted.sum(axis=1)
        for _ in range(20):
            left = ratios / np.exp((self.values - start) @ self._hats)
            # In the logarithm, since the configured noise may be off by any factor.
            misfit = total * np.log(np.maximum(weighted @ left / total, 1e-30))
            self.values += np.linalg.solve(fisher, misfit - self._prior @ self.values)
        return np.exp((self.values - start) @ self._hats)

    def factor(self, lmax: int) -> Floats:
        """At every multipole."""
        nodes, values = self._nodes, self.values
        slope = (values[1] - values[0]) / (nodes[1] - nodes[0]) if len(nodes) > 1 else 0
        below = values[0] - np.log(2) * np.clip(slope, *_SLOPES)
        logs = np.log(np.maximum(np.arange(lmax + 1), 1))
        return np.exp(np.interp(logs, [nodes[0] - np.log(2), *nodes], [below, *values]))


def _scaled(survey: Survey, channel: Channel, factors: Callable[[Field, Ints], Floats]) -> Channel:
    """With the white level of each field times `factors` of the pixels."""

    def scaled(variance: Floats, pixels: Ints) -> Floats:
        return np.concatenate([variance[x.noise_rows] * factors(x, pixels) for x in survey.fields])

    drawn = channel.drawn_variance
    drawn = None if drawn is None else scaled(drawn, survey.drawn_pixels)
    rescaled = channel.with_variance(scaled(channel.variance, survey.pixels))
    return replace(rescaled, drawn_variance=drawn)


def _coloured(survey: Survey, channel: Channel, corrections: list[_Correction]) -> Channel:
    """Each correction's last value scales the white level, and the rest of it the spectrum."""
    ratio = channel.noise.power_over_white(survey.lmax).copy()
    levels = [np.exp(correction.values[-1:]) for correction in corrections]
    for field, correction in zip(survey.fields, corrections, strict=True):
        ratio[field.spin_row] *= correction.factor(survey.lmax) / levels[field.index]
    coloured = replace(channel, noise=ColouredNoise(ratio, variance=channel.variance))
    return _scaled(survey, coloured, lambda field, _: levels[field.index])


def _with_pattern(survey: Survey, channel: Channel, measured: Floats, simulated: Floats) -> Channel:
    """With the pattern of the `measured` maps of noise, if that is plainly not the one of the
    `simulated` maps. Both are (Stokes parameters, pixels, sets).
    """
    differences = measured.shape[2]
    count = 4 * np.pi * differences * len(measured) / (_CELL_VALUES * survey.geometry.mean_area)
    cell_of = partial(survey.geometry.cells, count=count)
    own_cells, cells = cell_of(survey.pixels), cell_of(survey.drawn_pixels).max() + 1

    def powers(maps: Floats) -> Floats:
        squares = (_steps(survey, channel, maps) ** 2).sum(axis=1)
        return np.array([np.bincount(own_cells[1:], one, cells) for one in squares])

    each, found = powers(simulated), powers(measured).mean(axis=0)
    expected = each.mean(axis=0)
    seen = expected > 0
    ratios = found[seen] / expected[seen] * expected.sum() / found.sum()
    chance = each.var(axis=0)[seen] / expected[seen] ** 2 * (1 / differences + 1 / len(each))
    spread = np.average((ratios - 1) ** 2 - 3 * chance, weights=expected[seen])
    if spread < _WRONG_PATTERN**2:
        return channel
    log.warning(
        "The splits of %s show a pattern of noise that differs from the configured one by %.0f%% "
        "rms. The errors follow it roughly, but the windows do not. Give the noise as a map.",
        channel.name,
        100 * np.sqrt(spread),
    )
    factors = np.ones(cells)
    factors[seen] = np.maximum(ratios, _LEAST_VARIANCE)
    return _scaled(survey, channel, lambda _, pixels: factors[cell_of(pixels)])


class _Measurement:
    """It keeps the transforms, which all the channels share."""

    def __init__(self, survey: Survey, basis: Basis) -> None:
        self._survey, self._basis = survey, basis
        self._analyser = Analyser(survey, basis, np.float32, chunks=True)

    def _simulated(self, channel: Channel) -> Floats:
        """Maps of the noise of the splits' mean, with the same phases each time."""
        alone = replace(self._survey, channels=(channel,), foregrounds=None)
        simulator = Simulator(alone, COVARIANCE_SEED, self._basis)
        return simulator.noises(range(min(SIMULATIONS, 2 * simulator.chunk)), Stream.SPLIT_NOISE)[0]

    def _powers(self, maps: Floats) -> Floats:
        """C̃ (sets, T E B, inputs), summed over the patches."""
        spectra = self._analyser.own_spectra(maps.astype(np.float32, copy=False), 0)
        return spectra.sum(axis=1)[:, autos(self._survey.stokes)]

    def channel(self, configured: Channel, maps: Floats) -> Channel:
        survey, splits = self._survey, _splits(self._survey, configured, maps)
        factors, combinations = splits.differences
        differences = np.tensordot(maps, combinations, (0, 1))
        measured = np.tensordot(factors, self._powers(differences), 1)
        simulated = self._simulated(configured)
        as_configured = model = self._powers(simulated).mean(axis=0)

        base = replace(configured, splits=splits)
        patterned = _with_pattern(survey, base, differences, simulated)
        if patterned is not base:
            model = self._powers(self._simulated(patterned)).mean(axis=0)
        modes = [_modes(survey, field) * len(factors) for field in survey.fields]
        corrections = [_Correction(survey.ells, each) for each in modes]
        for done in range(1, ROUNDS + 1):
            change = np.ones_like(model)
            for field, correction in zip(survey.fields, corrections, strict=True):
                change[field.rows] = correction.update((measured / model)[field.rows].mean(axis=0))
            channel, model = _coloured(survey, patterned, corrections), model * change
            if done == ROUNDS or np.abs(np.log(change)).max() < _SETTLED:
                break
            model = self._powers(self._simulated(channel)).mean(axis=0)
        return replace(channel, splits=replace(splits, configured=as_configured / model))


def with_measured_noise(survey: Survey, read: Callable[[int], Floats]) -> Survey:
    """The survey whose channels with splits have their own depths and noise. `read` gives those of
    one: (splits, Stokes parameters, pixels), in µK.
    """
    measurement = _Measurement(survey, make_basis(survey))
    channels = [
        measurement.channel(channel, read(number)) if channel.splits else channel
        for number, channel in enumerate(survey.channels)
    ]
    return replace(survey, channels=tuple(channels))
