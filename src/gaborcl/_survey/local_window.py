"""The pixel window where a survey lies. That of CAR pixels changes with latitude."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gaborcl._errors import log
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# Of a patch's power at the last input.
_NOTICEABLE = 0.02


def _by_ring(survey: Survey, patch: int, component: str) -> Floats:
    """The sum of Δ G² on each ring of the sphere, for each window: (windows, rings)."""
    view, starts = survey.view(patch), survey.geometry.rings.start
    rings = starts.searchsorted(view.pixels, "right") - 1
    squares = view.weights(component) ** 2 * view.areas
    return np.array([np.bincount(rings, one, len(starts)) for one in squares])


def _ratios(survey: Survey, component: str) -> Iterator[Floats]:
    """Each patch's w² over the geometry's own (lmax + 1,), under the nearest input's window."""
    ell = np.arange(survey.lmax + 1)
    nearest_input = ((survey.ells[1:] + survey.ells[:-1]) / 2).searchsorted(ell)
    for patch, windows in enumerate(survey.windows):
        window_of = windows[survey.components.index(component)].window_of[nearest_input]
        each = [
            survey.geometry.window_ratio(survey.lmax, x) for x in _by_ring(survey, patch, component)
        ]
        yield np.array(each)[window_of, ell]


def with_local_pixel_window(survey: Survey, averaged: Sequence[bool]) -> Survey:
    """With that in the beams of the channels whose sky is `averaged` over each pixel."""
    if not (any(averaged) and np.ptp(survey.geometry.rings.area)):
        return survey
    factor, spread = np.ones((2, survey.lmax + 1)), 0.0
    for field in survey.fields:
        # One beam serves E and B, and it is E whose power is known to a per cent.
        by_patch = np.array(list(_ratios(survey, field.components[0])))
        mean = by_patch.mean(axis=0)
        factor[field.spin_row] = np.sqrt(mean)
        spread = max(spread, np.abs(by_patch / mean - 1)[:, survey.ells[-1]].max())
    if spread > _NOTICEABLE:
        log.warning(
            "The pixel window changes with latitude, and the patches share their mean one. So a "
            "single patch's power is off by up to %.0f%% at ℓ = %d. End the bins sooner, or give "
            "each latitude an experiment of its own.",
            *(100 * spread, survey.ells[-1]),
        )
    each = zip(survey.channels, averaged, strict=True)
    channels = [replace(one, beam=one.beam * factor) if own else one for one, own in each]
    return replace(survey, channels=tuple(channels))
