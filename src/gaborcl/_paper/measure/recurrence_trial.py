"""The accuracy and speed of the recurrence, against the matrix product."""

from functools import partial
from timeit import repeat

import numpy as np

from gaborcl._paper.measure.common import scaled
from gaborcl._paper.recurrence import RingSum
from gaborcl._paper.stored import Arrays
from gaborcl._survey.noise import uneven_pattern
from gaborcl._survey.survey import Survey
from gaborcl._types import Complexes
from gaborcl._workflow.work import Work

_RESTART = 50
_ORDERS = (0, 20, 50, 100, 150, 200, 250, 300)
_OFFSETS = (0, 1, 3)


def _ring_weights(survey: Survey) -> list[Complexes]:
    """F_r of the window for m′ = m, then of the window times an uneven pattern for m′ > m."""
    view = survey.view(0)
    vectors, weight = view.vectors(), view.weights()[0] * view.areas
    phi = np.arctan2(vectors[:, 1], vectors[:, 0])
    uneven = weight * uneven_pattern(vectors, survey.patches[0], 3)
    maps = [uneven * np.exp(1j * offset * phi) if offset else weight for offset in _OFFSETS]
    firsts = np.searchsorted(np.flatnonzero(view.transform.inside), view.transform.rings.start)
    return [np.add.reduceat(values, firsts) for values in maps]


def recurrence(work: Work) -> Arrays:
    """`error` (pairs of orders, with and without restarts), relative to the largest element of
    h(m = 0); and `seconds` (orders, 3) of the recurrence and of the product for all rows and for
    the inputs' rows. No time includes the table of λ_ℓm, which each way needs.
    """
    survey = work.survey
    theta, lmax = survey.view(0).transform.rings.theta, survey.lmax
    weights = _ring_weights(survey)
    errors = []
    seconds = []
    size = np.abs(RingSum(theta, weights[0], 0, 0, lmax).direct()).max()
    for m in (order and scaled(order, lmax) for order in _ORDERS):
        for offset, weight in zip(_OFFSETS, weights, strict=True):
            sums = RingSum(theta, weight, m, m + offset, lmax)
            exact = sums.direct()
            errors.append([np.abs(sums.recurred(n) - exact).max() for n in (_RESTART, lmax + 1)])
            if not offset:
                rows = survey.ells[survey.ells >= m] - m
                ways = (partial(sums.recurred, _RESTART), sums.direct, partial(sums.direct, rows))
                seconds.append([min(repeat(way, number=1, repeat=5)) for way in ways])
    return {"error": np.array(errors) / size, "seconds": seconds}
