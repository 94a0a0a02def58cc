"""The Cramér–Rao bound: the smallest errors that any analysis of a patch's pixels can have."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.limits.ring_fisher import RingFisher, sum_over_m
from gaborcl._estimators.qml.dense import DenseModes
from gaborcl._estimators.qml.moments import band_sums
from gaborcl._estimators.qml.pixel_noise import pixel_noises, rounding_floors
from gaborcl._estimators.qml.plan import FEW_MODES, Design, obstacle
from gaborcl._moments.linalg import inverse, is_singular
from gaborcl._survey.bands import Bands
from gaborcl._survey.survey import Survey
from gaborcl._survey.symmetry import Symmetry, symmetry
from gaborcl._types import Floats

Effort = Literal["auto"] | bool


def _has_noise(survey: Survey) -> bool:
    """Whether every pixel has enough of it that rounding does not set the bound."""
    (noises,) = pixel_noises(survey, rounding_floors(survey))
    return all((noise.variance[:, noise.weight > 0] == 1).all() for noise in noises)


def _fisher(survey: Survey, bands: Bands, effort: Effort) -> Floats | str:
    """The Fisher matrix of the bands, or why there is none."""
    if len(survey.channels) > 1:
        return "is for one map, and this is a cross-spectrum."
    if survey.joint:
        return "takes no foregrounds."
    if survey.filters:
        return "takes no filter."
    design = replace(Design.of(survey, bands.reported_count), symmetric=False)
    reason, is_symmetric = obstacle(design), symmetry(survey) is not Symmetry.NONE
    if reason and (design.patches > 1 or design.correlated or not is_symmetric):
        return reason
    if not _has_noise(survey):
        return "needs noise in every pixel."
    rings = survey.disc_geometry.cap_rings(design.radius)
    quick = effort is not False and design.modes <= FEW_MODES
    if is_symmetric and (survey.polar or not quick):
        view, (channel,) = survey.view(0), survey.channels
        levels = np.array([view.ring_noise(channel, field) for field in survey.fields])
        by_m = RingFisher(survey, bands, rings, levels)
        # Off the pole, the rim takes in a few pixels more or fewer.
        area_ratio = survey.areas.sum() / (rings.nphi @ rings.area)
        return sum_over_m(by_m.terms, by_m.orders) * area_ratio
    if reason:
        return reason
    if not quick and effort is not True:
        return "was not asked for."
    dense = DenseModes(survey, bands, rounding_floors(survey))
    return band_sums(bands, dense.response())


def bound_or_reason(survey: Survey, bands: Bands, effort: Effort) -> Floats | str:
    """`error_bound`, or why there is none, as the end of a sentence."""
    fisher = _fisher(survey, bands, effort)
    if isinstance(fisher, str):
        return fisher
    if is_singular(fisher):
        return "needs bins that the patch can tell apart."
    return np.sqrt(inverse(fisher).diagonal())[bands.reported]


def error_bound(survey: Survey, bands: Bands, effort: Effort = "auto") -> Floats:
    """The bound on each reported band's error for the configured spectra, in µK², or NaN.

    Under a mask, uneven noise or templates it needs a dense matrix, which is made if `effort` is
    True, or "auto" and it is small.
    """
    found = bound_or_reason(survey, bands, effort)
    if not isinstance(found, str):
        return found
    if effort is True:
        log.warning("error_bound is left empty: the bound %s", found)
    return np.full(len(bands.reported), np.nan)


def needs_dense_matrix(design: Design, effort: Effort) -> bool:
    """Whether a large one may be made. That depends on the noise too, which a design lacks."""
    return effort is True and not design.symmetric and not obstacle(design)
