"""Blocks of simulated maps, drawn until the covariance of some band powers is known well enough."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import ceil

import numpy as np

from gaborcl._errors import log
from gaborcl._moments.between_maps import TILE_BYTES
from gaborcl._moments.probe_block import NOISE, SKY, Controls, ProbeBlock, Uncertainty, pair_counts
from gaborcl._moments.probe_maps import MOST_MAPS, SIZE_STEP, ProbeMaps, block_capacity
from gaborcl._survey.sizes import Sizes
from gaborcl._types import Floats, Ints

# The usual accuracy of an error, and the limits on what may be asked.
ACCURACY, FINEST, ROUGHEST = 0.01, 0.001, 0.1
# A block starts with this many skies and noises, or with fewer if each holds so many values or
# coefficients.
_FIRST_SIZES, _FIRST_SIZES_OF_LARGE = (32, 32), (24, 16)
_LARGE_VALUES, _LARGE_COEFFICIENTS = 1e6, 4e5
# About so many skies and noises are drawn at the default accuracy, and twice as many for a bin
# of so few modes.
_USUAL_MAPS, _FEW_MODES = 100, 60
# The last block is smaller, but has at least this share of the others' maps, and some to spare.
_LEAST_SHARE, _SPARE = 1 / 3, 1.2
# A run for the low bins takes about as long as so many of them.
_LOW_RUN_MAPS = 24


@dataclass(frozen=True)
class Measured:
    """Each row's total `variances`, and their `uncertainty` as a variance: (rows,). Chance moves
    all the bins of a spectrum together by a fraction whose variance is `common` (spectra,).
    """

    variances: Floats
    uncertainty: Floats
    common: Floats


class Goal(ABC):
    """What is to be found out: the error of each row to the fraction `accuracy` of itself.

    The first rows are the bins of each of so many `spectra`, and have `controls`. If the noise part
    is known otherwise, `noise_variance` (rows,) is its diagonal.
    """

    accuracy: Floats
    spectra: int
    controls: Controls
    noise_variance: Floats | None = None
    independent: bool = False

    @abstractmethod
    def uncertainty(self, measured: Measured) -> Floats:
        """That of each row's variance as it will be reported, in the same units."""

    @abstractmethod
    def least_pairs(self, block: ProbeBlock, variances: Floats) -> Floats:
        """How many pairs each part needs, however soon the accuracy is reached: (3,). `variances`
        are the parts' (3, rows).
        """

    @abstractmethod
    def summary(self, block: ProbeBlock, factors: Floats) -> tuple[Floats, ...]:
        """The arrays to average over blocks, given the `factors` that correct the variances."""


@dataclass(frozen=True)
class Sampled:
    """The mean `summary`, what was `measured`, the `counts` of skies and of noises, and the number
    of `pairs` in each part.
    """

    summary: list[Floats]
    measured: Measured
    counts: Ints
    pairs: Floats


@dataclass(frozen=True)
class _Assessment:
    """Of one block, or the mean of several. `common` is that of a block of the full size."""

    variances: Floats
    per_map: Floats
    per_pair: Floats
    common: Floats
    least_pairs: Floats

    def uncertainty(self, sizes: Sequence[int]) -> Floats:
        return Uncertainty(self.per_map, self.per_pair).at(*sizes)


@dataclass
class _Totals:
    """Sums over blocks, each of which counts by its share of the full size."""

    blocks: float = 0
    arrays: list[Floats] = field(default_factory=list)

    def add(self, share: float, *arrays: Floats) -> None:
        self.blocks += share
        sums = self.arrays or [np.zeros(())] * len(arrays)
        self.arrays = [total + share * array for total, array in zip(sums, arrays, strict=True)]

    @property
    def means(self) -> list[Floats]:
        return [array / self.blocks for array in self.arrays]


def first_sizes(values: float, coefficients: float) -> tuple[int, int]:
    """How many skies and noises a block starts with, if a map has so many of both."""
    large = values > _LARGE_VALUES or coefficients > _LARGE_COEFFICIENTS
    return _FIRST_SIZES_OF_LARGE if large else _FIRST_SIZES


def _assessed(maps: ProbeMaps, goal: Goal) -> tuple[ProbeBlock, Floats, _Assessment]:
    """The block, the factors of its parts, and what it shows."""
    block = maps.block((0, 1, 2) if goal.noise_variance is None else (0, 1))
    parts, factors, uncertainty = block.assess(goal.controls)
    per_map = uncertainty.per_map
    if goal.independent:
        # Patches that overlap still share their chance power.
        per_map = per_map * block.redundancy(parts)
    variances = parts.sum(axis=0) + (0 if goal.noise_variance is None else goal.noise_variance)
    by_spectrum = np.arange(len(goal.controls.bands)).reshape(goal.spectra, -1)
    common = np.array([block.common_chance(bins, variances[bins]) for bins in by_spectrum])
    least = goal.least_pairs(block, parts)
    return block, factors, _Assessment(variances, per_map, uncertainty.per_pair, common, least)


def _shortfall(goal: Goal, measured: Measured) -> Floats:
    """Each row's uncertainty as it will be reported, over what is allowed."""
    # An error is known twice as well as its variance.
    allowed = (1.98 * goal.accuracy * measured.variances) ** 2
    return goal.uncertainty(measured) / np.maximum(allowed, 1e-300)


class _Needs:
    """How many blocks of any size reach a goal, as far as one of these `sizes` tells.

    What a band gains by sharing is taken to stay as it is. It lessens as maps are added, so this
    errs toward too few, which the next look puts right.
    """

    def __init__(self, goal: Goal, found: _Assessment, sizes: list[int]) -> None:
        measured = Measured(found.variances, found.uncertainty(sizes), found.common)
        self._found = found
        self._scale = _shortfall(goal, measured) / np.maximum(measured.uncertainty, 1e-300)

    def blocks(self, sizes: Sequence[int]) -> float:
        for_accuracy = np.max(self._scale * self._found.uncertainty(sizes))
        for_inverse = np.max(self._found.least_pairs / np.maximum(pair_counts(*sizes), 1))
        return float(max(for_accuracy, for_inverse))

    def best_sizes(self, maps: ProbeMaps) -> list[int]:
        """The sizes, from the present ones up, with which the fewest maps reach the goal."""
        each = zip(maps.sizes, maps.most, strict=True)
        choices = [[*range(size, most, SIZE_STEP), most] for size, most in each]
        return list(min(product(*choices), key=lambda x: ceil(max(self.blocks(x), 1)) * sum(x)))


def _plan(maps: ProbeMaps, blocks: float, sizes: list[int], later: int) -> None:
    """So many blocks are still to be done, of which the first is done in part. Then come some
    maps `later`.
    """
    whole, done = sum(sizes), sum(maps.sizes)
    maps.pace.plan(maps=blocks * whole - done + later, pairs=(blocks * whole**2 - done**2) / 2)


def _toward(goal: list[int], sizes: list[int]) -> list[int]:
    """Sizes on the line to the `goal`, of which neither is much more than doubled."""
    growth = np.subtract(goal, sizes)
    share = np.min((np.array(sizes) + SIZE_STEP) / np.maximum(growth, 1))
    steps = np.round(share * growth / SIZE_STEP).astype(int) * SIZE_STEP
    return goal if share >= 1 else np.minimum(goal, sizes + steps).tolist()


def _first_block(maps: ProbeMaps, goal: Goal, later: int) -> tuple[ProbeBlock, Floats, _Assessment]:
    """It grows to the full size."""
    first = first_sizes(maps.values, maps.coefficients)
    sizes = np.clip(first, maps.sizes, maps.most).tolist()
    while True:
        maps.grow(sizes)
        block, factors, found = _assessed(maps, goal)
        needs = _Needs(goal, found, sizes)
        log.debug("%d skies and %d noises would need %.2f blocks", *sizes, needs.blocks(sizes))
        if (better := needs.best_sizes(maps)) == sizes:
            return block, factors, found
        # A small block's estimate of its needs is rough. So it is not rounded up to whole blocks,
        # and is approached in steps.
        _plan(maps, max(needs.blocks(better), 1), better, later)
        sizes = _toward(better, sizes)
        del block


class _Blocks:
    """All the blocks so far, of which the first has the `full` size."""

    def __init__(self, goal: Goal, full: list[int]) -> None:
        self._goal, self.full = goal, full
        self._sizes: list[list[int]] = []
        self._assessments, self._summaries = _Totals(), _Totals()

    def add(self, block: ProbeBlock, factors: Floats, found: _Assessment) -> None:
        share = block.sizes[SKY] / self.full[SKY]
        self._sizes.append(list(block.sizes))
        self._assessments.add(share, *vars(replace(found, common=share * found.common)).values())
        self._summaries.add(share, *self._goal.summary(block, factors))

    @property
    def count(self) -> float:
        """In blocks of the full size."""
        return self._assessments.blocks

    @property
    def _mean(self) -> _Assessment:
        return _Assessment(*self._assessments.means)

    @property
    def _pairs(self) -> Floats:
        return np.sum([pair_counts(*sizes) for sizes in self._sizes], axis=0)

    def _measured(self) -> Measured:
        mean, skies = self._mean, self.count * self.full[SKY]
        each = [(sizes[SKY] / skies) ** 2 * mean.uncertainty(sizes) for sizes in self._sizes]
        return Measured(mean.variances, np.sum(each, axis=0), mean.common / self.count)

    def needed(self) -> float:
        """How many it takes to reach the goal."""
        for_accuracy = _shortfall(self._goal, self._measured()).max()
        for_inverse = np.max(self._mean.least_pairs / np.maximum(self._pairs, 1))
        return self.count * float(max(for_accuracy, for_inverse))

    def result(self, maps: ProbeMaps) -> Sampled:
        counts, measured = np.minimum(maps.drawn, maps.available), self._measured()
        # Noise maps that were used again told nothing new of their own chance power.
        unlearnt = 1 / max(counts[NOISE], 1) - 1 / max(maps.drawn[NOISE], 1)
        measured.uncertainty[:] += self._mean.per_map[NOISE] * unlearnt
        return Sampled(self._summaries.means, measured, counts, self._pairs)


def run_probes(maps: ProbeMaps, goal: Goal, *, followed: bool = False) -> Sampled:
    """The goal's summary, averaged over enough blocks. The last maps stay in `maps`. If it may be
    `followed` by a run for low bins, the time left allows for that.
    """
    later = followed * _LOW_RUN_MAPS
    first = _first_block(maps, goal, later)
    blocks = _Blocks(goal, full := maps.sizes)
    blocks.add(*first)
    del first
    least = np.minimum(first_sizes(maps.values, maps.coefficients), full)
    while (needed := blocks.needed()) > blocks.count:
        log.debug("%.1f of %.1f blocks of %d skies and %d noises", blocks.count, needed, *full)
        left = max(_SPARE * (needed - blocks.count), _LEAST_SHARE)
        sizes = np.clip(np.ceil(left * np.array(full)), least, full).astype(int).tolist()
        if maps.drawn[SKY] + sizes[SKY] > maps.available[SKY]:
            break
        maps.empty()
        _plan(maps, left, full, later)
        maps.grow(sizes)
        blocks.add(*_assessed(maps, goal))
    return blocks.result(maps)


def planned_maps(sizes: Sizes, rows: int, accuracy: float, modes: float) -> tuple[float, float]:
    """About how many maps will be drawn in all, and how many a block will hold, if the poorest
    bin has so many `modes`.
    """
    usual = _USUAL_MAPS * (1 + _FEW_MODES / max(modes, 10))
    maps = min(usual * (ACCURACY / accuracy) ** 1.5, MOST_MAPS)
    maps = max(maps, sum(first_sizes(sizes.values, sizes.coefficients)))
    return maps, min(maps, 2 * block_capacity(sizes.coefficients, rows))


def block_bytes(sizes: Sizes, rows: int, block: float) -> tuple[float, float]:
    """A block's coefficients, and then its band powers, which are copied as it grows."""
    tile = min(TILE_BYTES, 12 * sizes.inputs * (sizes.channels * sizes.parameters * block) ** 2)
    return 4 * block * sizes.coefficients, 8 * (rows + sizes.bands) * block**2 + 2 * tile
