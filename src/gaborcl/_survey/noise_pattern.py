"""Which pattern of noise the channels' one window should suit.

A pattern is Σ s_c σ_c², for some shares s (channels,). Its window is G = base/(C_ℓ + pattern), and
a channel that is noisy where G is large counts for little under it. So no pattern is best for all,
and each is judged by Knox's error of the channels' least-variance sum under its window.
"""

from typing import NamedTuple

import numpy as np

from gaborcl._survey.fields import Field
from gaborcl._survey.least_variance import LeastVariance
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import Adaptive, centre, outline, profile, radius
from gaborcl._types import Floats, Ints

# So many pixels and inputs stand for all, and so many annuli for the rings of an adaptive disc.
_PIXELS, _INPUTS, _ANNULI = 10_000, 9, 16
# Pure B needs smooth weights, which spill over about so many pixels.
_SPILL_PIXELS = 3.0
# The window and the levels that it sees depend on each other, but only weakly.
_ROUNDS = 4
# A channel may change the window only if that widens no error by more than this factor.
_MOST_WIDENING = 1.01
# Another window is worth a warning if it would narrow some error by this factor.
_WORTH_A_WARNING = 1.1
# Stands in for no noise at all.
_TINY = 1e-100


class _Sample(NamedTuple):
    """Some pixels of each patch: `where` they are in the survey, their `base` weight, and the
    `zone` within which a window cannot follow the noise.
    """

    where: Ints
    base: Floats
    zone: Ints


def _sample(survey: Survey, field: Field) -> _Sample:
    mask = survey.mask[field.index]
    seen = np.flatnonzero(mask > 0)
    if len(seen) > _PIXELS:
        seen = np.sort(np.random.default_rng(0).choice(seen, _PIXELS, replace=False))
    if survey.footprint:
        return _Sample(seen, mask[seen], np.arange(len(seen)))
    parts = []
    for number, patch in enumerate(survey.patches):
        theta = survey.geometry.angles(survey.pixels[seen], centre(patch))
        inside = theta < radius(patch.window)
        index, theta = seen[inside], theta[inside]
        annuli = _ANNULI if isinstance(patch.window, Adaptive) else 1
        zone = number * _ANNULI + (annuli * theta / radius(patch.window)).astype(np.int64)
        parts.append((index, mask[index] * profile(outline(patch.window), theta), zone))
    return _Sample(*map(np.concatenate, zip(*parts, strict=True)))


def _nearby(survey: Survey, field: Field, index: Ints) -> Ints:
    """For each of some pixels, an unmasked one that a smoothed weight spills on, or else itself."""
    vectors = survey.geometry.vectors(survey.pixels[index])
    steps = np.random.default_rng(1).normal(size=vectors.shape) / np.sqrt(2)
    moved = vectors + steps * _SPILL_PIXELS * survey.geometry.pixel_size
    pixels = survey.geometry.pixels_at(moved / np.linalg.norm(moved, axis=1, keepdims=True))
    found = np.minimum(survey.pixels.searchsorted(pixels), len(survey.pixels) - 1)
    usable = (survey.pixels[found] == pixels) & (survey.mask[field.index, found] > 0)
    return np.where(usable, found, index)


class Trial(NamedTuple):
    """What a pattern's window gives at the sampled inputs. Knox's `errors` and the window's `areas`
    (ΣG²)²/ΣG⁴ are (components, inputs), each up to a factor. The channels' white `levels` and their
    `weights` are those of the last component: (inputs, channels).
    """

    shares: Floats
    errors: Floats
    areas: Floats
    levels: Floats
    weights: Floats

    def harms(self, earlier: "Trial") -> bool:
        """Whether some error may be wider than before. Knox's formula flatters a small window,
        which mixes multipoles, so a loss of area counts twice.
        """
        handicap = np.sqrt(np.maximum(earlier.areas / self.areas, 1))
        return bool((self.errors * handicap > _MOST_WIDENING * earlier.errors).any())


def _knox(best: LeastVariance, squares: Floats, levels: Floats) -> Floats:
    """√Σ G⁴ (C_ℓ + N)² (inputs,) of the best sum, for G² (inputs, pixels) that add up to 1, and the
    channels' white levels (channels, pixels).
    """
    seen = squares @ levels.T
    weights, power = best(seen)
    noise_shares = weights**2 * best.shapes[:, : len(levels)]
    even = best.signal + power - (noise_shares * seen).sum(axis=1)
    local = squares * (even[:, None] + noise_shares @ levels)
    return np.sqrt((local**2).sum(axis=1))


def _white_levels(survey: Survey, field: Field, index: Ints) -> Floats:
    """σ²Δ on some pixels: (channels, pixels)."""
    return np.array([survey.noise_level(channel, field, index) for channel in survey.channels])


class Patterns:
    """The patterns of one field of a survey, tried at some of its inputs, `ells`."""

    def __init__(self, survey: Survey, field: Field) -> None:
        spread = np.linspace(0, len(survey.ells), _INPUTS, endpoint=False).astype(int)
        self._middle = survey.ells[len(survey.ells) // 2]
        self.ells: Ints = np.unique([*survey.ells[spread], self._middle, survey.ells[-1]])
        self._sums = [LeastVariance(survey, name, self.ells) for name in field.components]
        index, self._base, zone = _sample(survey, field)
        self._levels = _white_levels(survey, field, index)
        spilled = (self._levels + _white_levels(survey, field, _nearby(survey, field, index))) / 2
        self._levels_for_errors = [
            spilled if name == "B" and survey.purify else self._levels for name in field.components
        ]
        weight = self._base**2
        totals = np.array([np.bincount(zone, weight * level) for level in self._levels])
        self._zone_levels = (totals / np.maximum(np.bincount(zone, weight), _TINY))[:, zone]

    def _squares(self, best: LeastVariance, shares: Floats) -> Floats:
        """G² (inputs, pixels) of a pattern's window, which add up to 1."""
        levels = self._levels[: len(shares)]
        pattern = shares @ self._zone_levels[: len(shares)] + _TINY
        total = np.tile(pattern, (len(self.ells), 1))
        for _ in range(_ROUNDS):
            squares = (self._base * total.min(axis=1, keepdims=True) / total) ** 2
            squares /= squares.sum(axis=1, keepdims=True)
            _, power = best(squares @ levels.T)
            total = best.signal[:, None] + np.outer(power / (squares @ pattern), pattern)
        return squares

    def _trial(self, shares: Floats) -> Trial:
        """A pattern of the first len(`shares`) channels, with those channels alone."""
        used, errors, areas = slice(len(shares)), [], []
        for best, levels in zip(self._sums, self._levels_for_errors, strict=True):
            squares = self._squares(best, shares)
            errors.append(_knox(best, squares, levels[used]))
            areas.append(1 / (squares**2).sum(axis=1))
        seen = squares @ self._levels[used].T
        weights, _ = best(seen)
        return Trial(shares, np.array(errors), np.array(areas), seen, weights)

    def _of_best_sum(self, trial: Trial) -> Trial:
        """The pattern of the sum that is best under a trial's window, at the middle input."""
        return self._trial(trial.weights[self.ells.searchsorted(self._middle)] ** 2)

    def suited_to(self, channel: int, count: int) -> Trial:
        """That of the best sum of `count` channels under the window of one of them."""
        return self._of_best_sum(self._trial(np.eye(count)[channel]))

    def chosen(self) -> Trial:
        """The channels join in turn. Each may change the pattern, but not to the others' loss."""
        chosen = self._trial(np.ones(1))
        for last in range(1, len(self._levels)):
            kept = self._trial(np.append(chosen.shares, 0))
            offered = [self._of_best_sum(kept), self.suited_to(last, last + 1)]
            harmless = [trial for trial in offered if not trial.harms(chosen)]
            chosen = min([*harmless, kept], key=_mean_log_error)
        return chosen


def _mean_log_error(trial: Trial) -> float:
    return float(np.log(trial.errors).mean())


def have_one_pattern(survey: Survey, field: Field) -> bool:
    """Whether the channels' noises differ only by a factor."""
    seen = np.flatnonzero(survey.mask[field.index] > 0)
    noisy = [x for c in survey.channels if (x := field.variance(c.variance)[seen]).any()]
    return all(np.allclose(x / x.max(), noisy[0] / noisy[0].max(), 1e-4, 0) for x in noisy[1:])


def unlike_pattern_warnings(survey: Survey) -> list[str]:
    """For each field, the channel that loses most by sharing its window, if that is much."""
    found, count = [], len(survey.channels)
    for field in survey.fields:
        if not survey.joint or have_one_pattern(survey, field):
            continue
        patterns = Patterns(survey, field)
        others = np.array([patterns.suited_to(channel, count).errors for channel in range(count)])
        gains = patterns.chosen().errors / others
        if gains.max() < _WORTH_A_WARNING:
            continue
        channel, component, row = np.unravel_index(gains.argmax(), gains.shape)
        name = survey.channels[channel].name
        found.append(
            f"{name} is deep on other sky than the channels listed before it, and their one window "
            f"cannot suit both. One that suited {name} would make the error of "
            f"{2 * field.components[component]} near ℓ = {patterns.ells[row]} about "
            f"{gains.max():.1f} times smaller, and may widen others. To get it, list {name} first, "
            "or give its sky an experiment of its own."
        )
    return found
