"""Which filter a survey gets, and the notice when its errors stay above the Cramér–Rao bound."""

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._estimators.limits.bound import bound_or_reason
from gaborcl._estimators.qml.dense import DenseFilter, DenseModes
from gaborcl._estimators.qml.moments import QuadraticMoments, band_sums
from gaborcl._estimators.qml.per_m import RingFilter, ring_filter
from gaborcl._estimators.qml.pixel_noise import filter_floors, floor_over_power
from gaborcl._estimators.qml.plan import Design
from gaborcl._estimators.results.checks import named_bins
from gaborcl._moments.linalg import inverse, is_singular
from gaborcl._survey.bands import Bands
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# Errors up to this many times the bound count as optimal.
_NEAR_BOUND = 1.05
# A floor that adds less than this to the power in the bins costs a few percent at most.
_HARMLESS_FLOOR = 0.1

_FLOOR = (
    "The noise is far below the signal that the pixels just resolve, so the filter assumes more of "
    "it, lest power beyond them bias the bins."
)
_EACH_M = (
    "On a disc this large each m is filtered alone, which leaves out the data that alias on short "
    "rings."
)
_CURE = "The errors are still true, but those of gls may be smaller. Finer pixels should cure it."


def band_weights(bands: Bands, moments: QuadraticMoments) -> Floats:
    """The reported rows of F⁻¹: (bins, bands)."""
    fisher = band_sums(bands, moments.response)
    if is_singular(fisher):
        raise InputError(
            f"qml cannot tell the bins (ℓ = {bands.lmin[0]} to {bands.lmax[-1]}) apart on this "
            "patch. Use fewer, wider bins that end before the beam does."
        )
    return inverse(fisher)[bands.reported]


def _errors(bands: Bands, moments: QuadraticMoments) -> Floats:
    weights = band_weights(bands, moments)
    return np.sqrt((weights @ moments.covariance.sum(axis=0) @ weights.T).diagonal())


def _tell_loss(bands: Bands, over_bound: Floats, causes: list[str]) -> None:
    above = over_bound > _NEAR_BOUND
    if above.any():
        named = named_bins(bands, above, [f"{x:.2f} times" for x in over_bound])
        log.warning("qml is above the Cramér–Rao bound in %s. %s", named, " ".join(causes))


def choose_filter(
    survey: Survey, bands: Bands, design: Design
) -> tuple[DenseFilter | RingFilter, QuadraticMoments]:
    """The filter of each m alone if the design allows it and it loses little, or else the dense."""
    floors = filter_floors(survey, bands)
    floored = floor_over_power(survey, bands, floors) > _HARMLESS_FLOOR
    bound = None
    if floored or design.per_m:
        found = bound_or_reason(survey, bands, effort=not design.symmetric)
        bound = None if isinstance(found, str) else found

    chosen: DenseFilter | RingFilter
    needs_dense = not design.per_m
    if design.per_m:
        chosen, moments = ring_filter(survey, bands, floors)
        loses = floored if bound is None else (_errors(bands, moments) > _NEAR_BOUND * bound).any()
        needs_dense = design.may_be_dense and bool(loses)
    if needs_dense:
        dense = DenseModes(survey, bands, floors)
        chosen, moments = dense.filter, dense.moments()

    causes = [_FLOOR] if floored else []
    if isinstance(chosen, RingFilter):
        causes.append(_EACH_M)
    if bound is not None:
        _tell_loss(bands, _errors(bands, moments) / bound, [*causes, _CURE])
    elif floored:
        log.warning("qml may be far from optimal here. %s", " ".join([*causes, _CURE]))
    return chosen, moments
