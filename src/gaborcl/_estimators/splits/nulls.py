"""Null tests within a channel, and the probability of many tests together.

For two groups of splits, the null spectrum is the mean crossed spectrum within the first, plus that
within the second, less twice that between them. With two splits in each it is the mean of the two
products (a − c) × (b − d) and (a − d) × (b − c). Its mean is zero whatever the noise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gaborcl._estimators.results.goodness import Goodness
from gaborcl._estimators.splits.differences import Differences
from gaborcl._survey.fields import autos, geometric_means
from gaborcl._types import Floats

Groups = Sequence[Sequence[int]]
FEWEST_FOR_NULLS = 4
# A probability is the share of the draws that are worse, as long as so many are.
_ENOUGH_DRAWS = 10


def _listed(group: Sequence[int]) -> str:
    return "+".join(map(str, group))


def default_nulls(count: int) -> dict[str, Groups]:
    """Every two splits against the rest. Of four, two such tests are one."""
    found: dict[str, Groups] = {}
    for two in combinations(range(count if count >= FEWEST_FOR_NULLS else 0), 2):
        rest = [split for split in range(count) if split not in two]
        if len(rest) > 2:
            found[f"{_listed(two)} against the rest"] = (two, rest)
        elif 0 in two:
            found[f"{_listed(two)} against {_listed(rest)}"] = (two, rest)
    return found


def _form(groups: Groups, shares: Floats) -> Floats:
    """F (splits, splits), with a zero diagonal and rows that sum to zero."""
    within = np.zeros((2, len(shares), len(shares)))
    for crossing, group in zip(within, groups, strict=True):
        crossing[np.ix_(group, group)] = np.outer(shares[list(group)], shares[list(group)])
        np.fill_diagonal(crossing, 0)
        crossing /= crossing.sum()
    between = np.outer(*within.sum(axis=2))
    return within.sum(axis=0) - between - between.T


def _probabilities(statistics: Floats) -> Floats:
    """The chance of a larger value than each of the data's and the draws' (1 + draws,). The draws
    give it as far as they reach, and a `Goodness` beyond.
    """
    draws = np.sort(statistics[1:])
    worse = len(draws) - draws.searchsorted(statistics)
    goodness, rare = Goodness.of(draws, 1), worse < _ENOUGH_DRAWS
    found = worse / len(draws)
    beyond = goodness.probability(goodness.scale * statistics[rare])
    found[rare] = np.minimum(beyond, _ENOUGH_DRAWS / len(draws))
    return found


@dataclass(frozen=True)
class Nulls:
    """One channel's tests, with their `names`.

    `values` and `errors` (tests, spectra, bins) are in units of the noise of the splits' mean.
    `chi2` (1 + draws, tests, spectra) is that of the maps and then of each draw, and `largest` the
    square of its largest pull.
    """

    names: tuple[str, ...]
    values: Floats
    errors: Floats
    chi2: Floats
    largest: Floats

    @classmethod
    def of(cls, differences: Differences, tests: Mapping[str, Groups]) -> "Nulls":
        """Each null is divided by the noise that the same splits show in its bin. So its
        distribution hardly depends on how well the model has that noise.
        """
        splits, stokes = differences.splits, differences.stokes
        shares = splits.shares
        spread = (np.diag(shares) - np.outer(shares, shares)) / (len(splits) - 1)
        spread /= shares[0] * splits.variances[0]
        forms = np.array([spread, *(_form(groups, shares) for groups in tests.values())])
        found = differences.forms(forms, as_sums=True)
        noise = geometric_means(stokes, found[:, :1, autos(stokes)], axis=2)
        nulls = found[:, 1:] / noise
        scatter = np.sqrt(np.mean(nulls[1:] ** 2, axis=0))
        squares = (nulls / scatter) ** 2
        return cls(tuple(tests), found[0, 1:], scatter * noise[0], squares.sum(3), squares.max(3))

    @property
    def probabilities(self) -> Floats:
        """Of each χ²: (tests, spectra)."""
        return np.apply_along_axis(_probabilities, 0, self.chi2)[0]


def together(channels: Sequence[Nulls]) -> tuple[float, list[Floats]]:
    """The probability of all the tests, and each one's least (tests, spectra) in each channel.

    It is the chance that any χ², any largest pull or the sum of all the χ² is as improbable as the
    worst of the data's. The tests of a channel share its maps, and so do their draws.
    """
    # Every channel's draws are one sequence of mixtures, but of maps of its own.
    least = [
        np.minimum(*(np.apply_along_axis(_probabilities, 0, x) for x in (one.chi2, one.largest)))
        for one in channels
    ]
    total = _probabilities(np.sum([one.chi2.sum(axis=(1, 2)) for one in channels], axis=0))
    worst = np.min([total, *(x.min(axis=(1, 2)) for x in least)], axis=0)
    worse, draws = (worst[1:] <= worst[0]).sum(), len(worst) - 1
    statistics = 1 + 2 * sum(x[0].size for x in least)
    bound = min(statistics * worst[0], _ENOUGH_DRAWS / draws)
    return float(worse / draws if worse >= _ENOUGH_DRAWS else bound), [x[0] for x in least]
