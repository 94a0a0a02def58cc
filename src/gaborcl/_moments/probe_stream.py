"""Blocks of simulated maps, drawn until the covariance of some band powers is known well enough."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from math import ceil, prod

import numpy as np

from gaborcl._errors import log
from gaborcl._moments.between_maps import (
    TILE_BYTES,
    Coefficients,
    Readout,
    own_spectra,
    powers_between,
)
from gaborcl._moments.probe_block import NOISE, SKY, Controls, ProbeBlock, Uncertainty
from gaborcl._progress import Pace, progress
from gaborcl._simulation.random import Stream, generator
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.sizes import Sizes
from gaborcl._types import Floats, Ints

# The work is shared by this many independent streams, each of which can be a job.
STREAMS = 2
# The usual accuracy of an error, and the limits on what may be asked.
ACCURACY, FINEST, ROUGHEST = 0.01, 0.001, 0.1
_MOST_MAPS = 40_000
_SIZE_STEP = 8
# A block starts with this many skies and noises, or with fewer if each holds so many values or
# coefficients.
_FIRST_SIZE, _FIRST_SIZE_OF_LARGE = 64, 24
_LARGE_VALUES, _LARGE_COEFFICIENTS = 1e7, 4e5
# A block's coefficients, and its band powers, may each take the first of these numbers of bytes.
# With fewer than _EFFICIENT maps of a source few pairs come of each map, so for those it may take
# the second.
_BLOCK_BYTES, _MOST_BLOCK_BYTES = 2.5e8, 3.2e9
_EFFICIENT = 128
_MOST_SIZE = 256
# A stream draws about so many skies and noises at the default accuracy.
_USUAL_MAPS = 180


@dataclass(frozen=True)
class Request:
    """What a stream is to find out: the covariance of a `readout`'s band powers, each error to the
    fraction `accuracy` of itself once the streams are joined.

    If the noise part is known otherwise, `noise_variance` (bands,) is its diagonal. There are only
    `noise_maps` noises and `sky_maps` skies for all the streams. `independent` leaves out the terms
    between patches. However soon the accuracy is reached, the streams have `least_probes` probes
    between them.
    """

    readout: Readout
    accuracy: float | Floats
    controls: Controls | None = None
    noise_variance: Floats | None = None
    noise_maps: int = _MOST_MAPS
    independent: bool = False
    least_probes: int = 0
    sky_maps: int = _MOST_MAPS


@dataclass(frozen=True)
class Sampled:
    """One stream's `covariance`, as its summary arranges it; the `uncertainty` of each band's
    variance, as a variance; the `counts` of skies and of noises; and the C̃ of some sums of a sky
    and a noise, each (patches, pairs, inputs).
    """

    covariance: tuple[Floats, ...]
    uncertainty: Floats
    counts: Ints
    spectra: list[Floats]


# From a block and the factors that correct its variances (3, bands), the arrays to average.
Summary = Callable[[ProbeBlock, Floats], tuple[Floats, ...]]


def first_block_size(values: float, coefficients: float) -> int:
    """How many maps of each source a block starts with, if a map has so many of both."""
    large = values > _LARGE_VALUES or coefficients > _LARGE_COEFFICIENTS
    return _FIRST_SIZE_OF_LARGE if large else _FIRST_SIZE


def block_capacity(coefficients: float, bands: int) -> int:
    """The most maps of each source in a block, if a map has so many coefficients."""

    def fitting(limit: float) -> float:
        return min(limit / (8 * coefficients), float(np.sqrt(limit / (16 * bands))))

    size = max(fitting(_BLOCK_BYTES), min(fitting(_MOST_BLOCK_BYTES), _EFFICIENT))
    return int(np.clip(size // _SIZE_STEP * _SIZE_STEP, _SIZE_STEP, _MOST_SIZE))


@dataclass
class _Totals:
    """Sums over a stream's blocks, which all have one size."""

    blocks: int = 0
    arrays: list[Floats] = field(default_factory=list)

    def add(self, *arrays: Floats) -> None:
        self.blocks += 1
        self.arrays = (
            [a + b for a, b in zip(self.arrays, arrays, strict=True)]
            if self.arrays
            else list(arrays)
        )

    @property
    def means(self) -> list[Floats]:
        return [array / self.blocks for array in self.arrays]


class ProbeStream:
    """Stream `number` of a request. Its maps depend on nothing else, so nor do its results."""

    def __init__(self, simulator: Simulator, request: Request, number: int) -> None:
        self._simulator, self._request, self._number = simulator, request, number
        self._coefficients = Coefficients(simulator.analyser)
        self._drawn = [0, 0]
        self._pace = Pace()
        capacity = block_capacity(prod(self._coefficients.shape), request.readout.count)
        noises = request.noise_maps if simulator.noisy else 0
        self._available = [
            min(count, _MOST_MAPS) // STREAMS for count in (request.sky_maps, noises)
        ]
        self._most = [min(capacity, available) for available in self._available]
        # Pages that are never filled take no memory.
        self._held = [
            np.empty((most, *self._coefficients.shape), np.float32) for most in self._most
        ]
        self._sizes = [0, 0]
        self._spectra: list[Floats] = []

    def _grow(self, sizes: list[int]) -> None:
        """Fill the block up to so many skies and noises."""
        simulator = self._simulator
        for source, size in enumerate(sizes):
            starts = range(self._sizes[source], size, simulator.chunk)
            label = "skies, chunk" if source == SKY else "noises, chunk"
            for start in progress(starts, len(starts), label):
                count = min(simulator.chunk, size - start)
                # The user's own noise maps come to an end, and are then used again.
                in_stream = (self._drawn[source] + np.arange(count)) % self._available[source]
                indices = (in_stream * STREAMS + self._number).tolist()
                if source == SKY:
                    maps = simulator.skies(indices, Stream.PROBE_SKY)
                else:
                    maps = simulator.noises(indices, Stream.PROBE_NOISE)
                self._held[source][start : start + count] = self._coefficients.of(maps)
                self._drawn[source] += count
                self._pace.did("maps", count)
        self._sizes = list(sizes)

    def _block(self) -> ProbeBlock:
        request, simulator = self._request, self._simulator
        groups = [held[:size] for held, size in zip(self._held, self._sizes, strict=True)]
        signs = []
        if request.independent:
            # A sign for each patch of each map makes the terms between patches vanish on average.
            rng = generator(simulator.seed, Stream.PROBE_SIGNS, self._drawn[SKY], self._number)
            signs = [
                rng.choice(np.array([-1, 1], np.float32), (*x.shape[:2], 1, 1)) for x in groups
            ]
        for group, sign in zip(groups, signs, strict=False):
            group *= sign
        survey, ends = simulator.survey, self._coefficients.ends
        # Crossing splits widens the noise × noise of their own pairs, which nothing else shares.
        of_splits = np.sqrt(survey.split_excess) if survey.has_splits else None
        powers = powers_between(survey.pairing, ends, groups, request.readout, of_splits)
        for group, sign in zip(groups, signs, strict=False):
            group *= sign
        wanted = (0, 1, 2) if request.noise_variance is None else (0, 1)
        return ProbeBlock(powers, self._sizes[SKY], wanted)

    def _assessed(self, block: ProbeBlock) -> tuple[Floats, Floats, Uncertainty]:
        """The total variances, the factors of their parts, and their uncertainty."""
        request = self._request
        variances, factors, uncertainty = block.assess(request.controls)
        if request.independent:
            # Patches that overlap still share their chance power.
            per_map = uncertainty.per_map * block.redundancy(variances)
            uncertainty = Uncertainty(per_map, uncertainty.per_pair)
        known = 0 if request.noise_variance is None else request.noise_variance
        return variances.sum(axis=0) + known, factors, uncertainty

    def _blocks_needed(
        self, variances: Floats, uncertainty: Uncertainty, sizes: list[int]
    ) -> float:
        # An error is known twice as well as its variance. The streams' variances differ a little.
        allowed = STREAMS * (1.98 * self._request.accuracy * variances) ** 2
        for_accuracy = np.max(uncertainty.at(*sizes) / np.maximum(allowed, 1e-300))
        pairs = STREAMS * sum(sizes) * (sum(sizes) - 1) / 2
        return float(max(for_accuracy, self._request.least_probes / pairs))

    def _best_sizes(self, variances: Floats, uncertainty: Uncertainty) -> list[int]:
        """The sizes, from the present ones up, with which the fewest maps reach the accuracy."""

        def maps(sizes: tuple[int, ...]) -> float:
            return float(
                np.ceil(self._blocks_needed(variances, uncertainty, list(sizes))) * sum(sizes)
            )

        each = zip(self._sizes, self._most, strict=True)
        choices = [[*range(size, most, _SIZE_STEP), most] for size, most in each]
        return list(min(product(*choices), key=maps))

    def _plan(self, blocks: float, sizes: list[int]) -> None:
        """So many blocks are still to be paired, of which the first is drawn in part."""
        maps = sum(sizes)
        self._pace.plan(maps=blocks * maps - sum(self._sizes), pairs=blocks * maps**2)

    def _keep_spectra(self, wanted: int) -> None:
        """C̃ of sums of this block's skies and noises, until there are so many."""
        (skies, noises), ends = self._sizes, self._coefficients.ends
        # Where maps are costly and one source has few, those are used several times.
        fresh = min(skies, noises or skies)
        count = fresh if fresh >= _FIRST_SIZE else max(skies, noises)
        for index in range(min(count, wanted - len(self._spectra))):
            total = self._held[SKY][index % skies]
            if noises:
                total = total + self._held[NOISE][index % noises]
            self._spectra.append(own_spectra(self._simulator.survey.pairing, ends, total[None])[0])

    def run(self, summary: Summary, spectra: int) -> Sampled:
        """The `summary` averaged over enough blocks, with up to so many sums' `spectra`."""
        first = first_block_size(prod(self._simulator.shape), prod(self._coefficients.shape))
        sizes, totals = [min(first, most) for most in self._most], _Totals()
        while True:
            self._grow(sizes)
            block = self._block()
            variances, factors, uncertainty = self._assessed(block)
            self._pace.did("pairs", sum(sizes) ** 2)
            if not totals.blocks and (better := self._best_sizes(variances, uncertainty)) != sizes:
                # A small block's estimate of its needs is rough. So it is not rounded up to whole
                # blocks, and is approached in steps.
                self._plan(max(self._blocks_needed(variances, uncertainty, better), 1), better)
                sizes = [
                    min(goal, 2 * size + _SIZE_STEP)
                    for goal, size in zip(better, sizes, strict=True)
                ]
                del block
                continue
            totals.add(
                variances, uncertainty.per_map, uncertainty.per_pair, *summary(block, factors)
            )
            del block
            self._keep_spectra(spectra)
            variances, per_map, per_pair, *covariance = totals.means
            uncertainty = Uncertainty(per_map, per_pair)
            needed = self._blocks_needed(variances, uncertainty, sizes)
            log.debug("%d of %.1f blocks of %d skies and %d noises", totals.blocks, needed, *sizes)
            if totals.blocks >= needed or self._drawn[SKY] + sizes[SKY] > self._available[SKY]:
                break
            self._sizes = [0, 0]
            self._plan(ceil(needed) - totals.blocks, sizes)
        counts = np.minimum(self._drawn, self._available)
        final = uncertainty.at(*sizes) / totals.blocks
        # Noise maps that were used again told nothing new of their own chance power.
        final += uncertainty.per_map[NOISE] * (
            1 / max(counts[NOISE], 1) - 1 / max(self._drawn[NOISE], 1)
        )
        return Sampled(tuple(covariance), final, counts, self._spectra)


def planned_stream(
    sizes: Sizes, rows: int, accuracy: float, least_probes: int
) -> tuple[float, float]:
    """About how many maps a stream will draw in all, and how many its block will hold."""
    maps = min(_USUAL_MAPS * (ACCURACY / accuracy) ** 1.5, _MOST_MAPS)
    capacity = block_capacity(sizes.coefficients, rows)
    first = first_block_size(sizes.values, sizes.coefficients)
    # One source fills its half of a block. The other does so only to make enough probes.
    more, fewer = (min(capacity, max(count, first)) for count in (maps, maps / 3))
    block = min(max(more + fewer, np.sqrt(least_probes)), 2 * capacity)
    return max(maps, least_probes / block), block


def stream_bytes(sizes: Sizes, rows: int, block: float) -> tuple[float, float]:
    """A block's coefficients, and then its band powers. The CMB's are copied once more."""
    return 4 * block * sizes.coefficients, 4 * (rows + sizes.bands) * block**2 + TILE_BYTES
