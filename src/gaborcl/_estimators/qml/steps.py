"""How many steps the iterated filter takes, and their coefficients."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.qml.prior import Prior
from gaborcl._estimators.qml.wiener import Steps, Wiener, wiener_filters
from gaborcl._simulation.random import COVARIANCE_SEED, Stream, generator
from gaborcl._simulation.simulate import chunk_size
from gaborcl._sphere.geometry import moved
from gaborcl._sphere.transform import cross_power
from gaborcl._survey.bands import Bands
from gaborcl._survey.survey import Survey
from gaborcl._types import Complexes, Floats

# The steps end where as many again would lower no error by this fraction.
_WORTH_A_STEP = 0.015
_MOST_STEPS = 128
_MOST_SKIES = 16
# Each number of steps that is tried is so many times the last.
_GROWTH = 2**0.25


def _trial_maps(survey: Survey, wiener: Wiener, prior: Prior) -> Floats:
    """A few maps of the prior's sky and noise."""
    shape = (len(survey.stokes), len(survey.pixels))
    sets = min(chunk_size(len(survey.stokes) * len(survey.drawn_pixels)), _MOST_SKIES)
    rng, synthesis = generator(COVARIANCE_SEED, Stream.STEPS, 0), wiener.synthesis
    deviates = rng.standard_normal((sets, shape[0] * synthesis.draws_per_column), np.float32)
    root = np.sqrt(prior.power) * np.eye(shape[0])[..., None]
    skies = synthesis.maps(synthesis.coloured(root, synthesis.unit_modes(deviates)))
    noise = rng.standard_normal((*shape, sets), np.float32)
    for field in survey.fields:
        noise[field.rows] *= np.sqrt(field.variance(wiener.precision.variance))[:, None]
    return wiener.precision.observed(skies + moved(noise, survey.pixels, survey.drawn_pixels))


def _conjugate_gradients(wiener: Wiener, maps: Floats) -> Iterator[tuple[float, float, Complexes]]:
    """Each step's length, turn and solution, with all the maps as one vector."""
    dot, residual = wiener.synthesis.dot, wiener.source(maps)
    direction, u, square = residual.copy(), np.zeros_like(residual), dot(residual, residual)
    while True:
        product = wiener.times(direction)
        length = square / dot(direction, product)
        u += length * direction
        residual -= length * product
        before, square = square, dot(residual, residual)
        direction = residual + square / before * direction
        yield length, square / before, u


def _gain(bands: Bands, prior: Prior, earlier: Complexes, later: Complexes) -> float:
    """About the most that any error falls between two solutions at the inputs. It is the share of a
    bin's power in the `earlier` that the `later` does not explain, 1 − ρ².
    """
    ells, gains = prior.ells, []
    weights = (2 * ells + 1) * (prior.power / prior.total**2)[:, ells]
    inside = (ells >= bands.lmin[:, None]) & (ells <= bands.lmax[:, None])
    for a, b, weight in zip(earlier, later, weights, strict=True):
        aa, ab, bb = (
            inside @ (weight * cross_power(x, y, ells).sum(axis=1))
            for x, y in ((a, a), (a, b), (b, b))
        )
        gains.append(1 - ab**2 / (aa * bb))
    return float(np.max(gains))


def _chosen(survey: Survey, wiener: Wiener, prior: Prior, bands: Bands) -> Steps:
    tried = {round(2 * _GROWTH**k) for k in range(100)}
    lengths, turns, held = [], [], {}
    solutions = _conjugate_gradients(wiener, _trial_maps(survey, wiener, prior))
    for done, (length, turn, u) in zip(count(1), solutions):
        lengths.append(length)
        turns.append(turn)
        if done in tried:
            held[done] = wiener.at_inputs(u)
        if done % 2 == 0 and (steps := done // 2) in held:
            left = _gain(bands, prior, held.pop(steps), wiener.at_inputs(u))
            log.debug("After %d steps, more would gain %.3f", steps, left)
            if left < _WORTH_A_STEP or steps >= _MOST_STEPS:
                break
    return Steps(np.array(lengths[:steps]), np.array(turns[:steps]), left)


def choose_steps(survey: Survey, prior: Prior, bands: Bands) -> tuple[Steps, ...]:
    """Each channel's. Those with one filter have the same."""
    filters = wiener_filters(survey, prior)
    chosen = {number: _chosen(survey, wiener, prior, bands) for number, wiener in filters.items()}
    return tuple(chosen[channel.filter] for channel in survey.channels)


def step_warnings(steps: tuple[Steps, ...]) -> list[str]:
    if (left := max(own.left for own in steps)) < _WORTH_A_STEP:
        return []
    return [
        f"qml stopped at its limit of {_MOST_STEPS} steps. Its errors are true, but more steps "
        f"might lower some by {left:.0%} or more, so compare them with those of gls."
    ]
