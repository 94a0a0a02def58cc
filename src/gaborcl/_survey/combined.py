"""The one channel that stands for several: the CMB as their best combination sees it.

Every channel is given this one's windows and weights. Then all their pairs see nearly the same
modes, and the foregrounds' own scatter cancels when they are fitted.
"""

from dataclasses import replace

import numpy as np

from gaborcl._survey.calibration import PERFECT
from gaborcl._survey.fields import Field
from gaborcl._survey.least_variance import LeastVariance, sharpest_beam
from gaborcl._survey.noise_pattern import Patterns, have_one_pattern
from gaborcl._survey.sources.coloured import ColouredNoise
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._survey.survey import Channel, Survey
from gaborcl._types import Floats

# Channels matter if they have this part in the measurement of the CMB.
_MATTERING_PART = 0.3


def weighted_level(level: Floats) -> float:
    """The pixels' σ²Δ as inverse-variance weights see it, or 0 if any has no noise."""
    return float((1 / level).sum() / (1 / level**2).sum()) if level.all() else 0.0


def _typical_level(survey: Survey, channel: Channel, field: Field) -> float:
    level = survey.noise_level(channel, field)[survey.mask[field.index] > 0]
    return weighted_level(level) or float(level.mean())


def _levels_and_pattern(survey: Survey, field: Field) -> tuple[Floats, Floats | None]:
    """The channels' white levels as their window sees them (lmax + 1, channels), and the shares of
    their variances in the pattern that it suits, unless they have only one.
    """
    ells = np.arange(survey.lmax + 1)
    if have_one_pattern(survey, field):
        typical = [_typical_level(survey, channel, field) for channel in survey.channels]
        return np.tile(typical, (len(ells), 1)), None
    patterns = Patterns(survey, field)
    chosen = patterns.chosen()
    levels = [np.interp(ells, patterns.ells, level) for level in chosen.levels.T]
    return np.transpose(levels), chosen.shares


def _noise_of_sum(
    survey: Survey, field: Field, levels: Floats, pattern: Floats | None
) -> tuple[Floats, Floats]:
    """The best sum's white level, as shares (channels,) of the channels' variances, and all that it
    leaves beside the CMB over that level (lmax + 1,). Polarisation follows B.
    """
    ells, middle = np.arange(survey.lmax + 1), survey.ells[len(survey.ells) // 2]
    weights, power = LeastVariance(survey, field.components[-1], ells)(levels)
    shares = weights[middle] ** 2
    if pattern is not None:
        shares = pattern * (shares @ levels[middle]) / (pattern @ levels[middle] or 1)
    level = levels @ shares
    return shares, np.divide(power, level, out=np.ones_like(power), where=level > 0)


def _widening(survey: Survey, field: Field, levels: Floats) -> Floats:
    """The common beam over the sharpest: (lmax + 1,). At each ℓ it has the slope of the sharpest
    channels that together matter.
    """
    best = LeastVariance(survey, field.components[0], np.arange(survey.lmax + 1))
    sharpest_first = np.argsort(-best.slopes, axis=1)
    slopes = np.take_along_axis(best.slopes, sharpest_first, axis=1)
    parts = np.take_along_axis(best.parts(levels), sharpest_first, axis=1)
    last_needed = (parts.cumsum(axis=1) >= _MATTERING_PART).argmax(axis=1)
    return np.exp(np.cumsum(slopes[np.arange(len(slopes)), last_needed]))


def growth_of_sum(survey: Survey, growths: Floats) -> Floats:
    """The factor (components, inputs) on what the best sum leaves beside the CMB, if the channels'
    noise has the factors `growths` (channels, components, inputs).
    """
    found = []
    for field in survey.fields:
        levels = _levels_and_pattern(survey, field)[0][survey.ells]
        for component in field.components:
            best = LeastVariance(survey, component, survey.ells)
            grown = levels * growths[:, survey.components.index(component)].T
            found.append(best(grown)[1] / best(levels)[1])
    return np.array(found)


def combined(survey: Survey, *, sharpest: bool = False) -> Survey:
    """The survey itself if it needs no joint fit. Otherwise one channel, whose noise is all that
    the channels' least-variance combination leaves beside the CMB.

    The beam decides how much leaks up from low multipoles, so a sharp channel that adds little does
    not set it. What leaks down is judged with the `sharpest` beam instead.
    """
    if not survey.joint:
        return survey
    beam = sharpest_beam(survey)
    variance, ratio = np.zeros_like(survey.channels[0].variance), np.ones_like(beam)
    for field in survey.fields:
        levels, pattern = _levels_and_pattern(survey, field)
        shares, ratio[field.spin_row] = _noise_of_sum(survey, field, levels, pattern)
        for share, channel in zip(shares, survey.channels, strict=True):
            variance[field.noise_rows] += share * channel.variance[field.noise_rows]
        if not sharpest:
            widening = _widening(survey, field, levels)
            beam[field.spin_row] *= widening
            ratio[field.spin_row] *= widening**2
    noise = WhiteNoise() if np.allclose(ratio[:, 2:], 1, 1e-6) else ColouredNoise(ratio)
    channel = Channel(beam, noise.with_variance(variance))
    alone = replace(survey, channels=(channel,), auto_spectra=True, calibration=PERFECT)
    return replace(alone, foregrounds=None, filters=())
