"""One block of simulated skies and noises, and the band powers between every two of them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil, prod

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._moments.between_maps import Coefficients, Gram, Readout, Tile, tiles
from gaborcl._moments.probe_block import NOISE, SKY, ProbeBlock
from gaborcl._parallel import in_parallel
from gaborcl._progress import Pace, progress
from gaborcl._simulation.random import Stream, generator
from gaborcl._simulation.simulate import Simulator
from gaborcl._types import Floats

MOST_MAPS = 40_000
SIZE_STEP = 8
# Where no tables are read, a larger chunk of maps takes more memory and no less time.
UNTABLED_CHUNK = 4
# A block's coefficients, and its band powers, may each take the first of these numbers of bytes.
# With fewer than _EFFICIENT maps of a source few pairs come of each map, so for those it may take
# the second.
_BLOCK_BYTES, _MOST_BLOCK_BYTES = 2.5e8, 3.2e9
_EFFICIENT = 128
_MOST_SIZE = 256


def block_capacity(coefficients: float, bands: int) -> int:
    """The most maps of each source in a block, if a map has so many coefficients."""

    def fitting(limit: float) -> float:
        return min(limit / (8 * coefficients), float(np.sqrt(limit / (16 * bands))))

    size = max(fitting(_BLOCK_BYTES), min(fitting(_MOST_BLOCK_BYTES), _EFFICIENT))
    return int(np.clip(size // SIZE_STEP * SIZE_STEP, SIZE_STEP, _MOST_SIZE))


class ProbeMaps:
    """It holds `sizes` skies and noises, and may hold `most`. So many have been `drawn` in all its
    blocks, of those that are `available`. A map depends on its number alone.

    `independent` leaves out the terms between patches. `skies` draws them in place of the
    `simulator`, and the `analyser` takes the place of its own.
    """

    def __init__(
        self,
        simulator: Simulator,
        readout: Readout,
        *,
        noise_maps: int = MOST_MAPS,
        independent: bool = False,
        skies: Simulator | None = None,
        analyser: Analyser | None = None,
    ) -> None:
        self._simulator, self._skies = simulator, skies or simulator
        self._analyser = analyser or simulator.analyser
        has_tables = simulator.basis.grid is not None
        self._chunk = simulator.chunk if has_tables else min(simulator.chunk, UNTABLED_CHUNK)
        self._readout, self._independent = readout, independent
        self._coefficients = Coefficients(self._analyser)
        self.pairing, self.ends = simulator.survey.pairing, self._coefficients.ends
        self.values, self.coefficients = prod(simulator.shape), prod(self._coefficients.shape)
        noises = noise_maps if simulator.noisy else 0
        self.available = [min(count, MOST_MAPS) for count in (simulator.sky_maps, noises)]
        capacity = block_capacity(self.coefficients, readout.count)
        self.most = [min(capacity, available) for available in self.available]
        # Pages that are never filled take no memory.
        self._held = [np.empty((most, *self._coefficients.shape), np.float32) for most in self.most]
        self.drawn, self._filled, self.pace = [0, 0], [0, 0], Pace()
        self.empty()

    def empty(self) -> None:
        """Start the next block."""
        self.sizes, self._paired = [0, 0], [0, 0]
        self._powers = self._skew = np.zeros((self._readout.count, 0, 0), np.float32)

    @property
    def held(self) -> list[Floats]:
        """The coefficients of the skies and of the noises: (maps, patches, components, modes). A
        small block's are followed by those that it left of the last, unless some may be the same.
        """
        is_fresh = np.less_equal(self.drawn, self.available)
        counts = np.where(is_fresh, self._filled, self.sizes)
        return [held[:count] for held, count in zip(self._held, counts, strict=True)]

    def adopt(self, other: "ProbeMaps") -> None:
        """Begin with the maps that another holds, which has our inputs and more after them."""
        for ours, theirs in zip(self._held, other.held, strict=True):
            ours[: len(theirs)] = theirs[..., : self.ends[-1]]
        self.sizes, self.drawn = [len(held) for held in other.held], list(other.drawn)

    def _chunks(self, source: int, size: int) -> Iterator[tuple[int, range]]:
        """The new places of a source, in an even number of chunks, so that two threads end
        together.
        """
        count = 2 * ceil((size - self.sizes[source]) / (2 * self._chunk))
        ends = np.linspace(self.sizes[source], size, count + 1).astype(int).tolist()
        return ((source, range(*run)) for run in pairwise(ends) if run[0] < run[1])

    def _draw(self, chunk: tuple[int, range]) -> int:
        source, places = chunk
        earlier = self.drawn[source] - self.sizes[source]
        # The user's own noise maps come to an end, and are then used again.
        numbers = [(earlier + place) % self.available[source] for place in places]
        if source == SKY:
            maps = self._skies.skies(numbers, Stream.PROBE_SKY)
        else:
            maps = self._simulator.noises(numbers, Stream.PROBE_NOISE)
        self._held[source][places.start : places.stop] = self._coefficients.of(maps)
        return len(places)

    def grow(self, sizes: Sequence[int]) -> None:
        """Fill the block up to so many skies and noises."""
        self._skies.prepare()
        self._analyser.prepare()
        chunks = [chunk for source in (SKY, NOISE) for chunk in self._chunks(source, sizes[source])]
        for count in progress(in_parallel(self._draw, chunks), len(chunks), "maps, chunk"):
            self.pace.did("maps", count)
        for source, size in enumerate(sizes):
            self.drawn[source] += size - self.sizes[source]
            self._filled[source] = max(self._filled[source], size)
        self.sizes = list(sizes)

    def _signs(self) -> Floats:
        """A sign for each patch of each map makes the terms between patches vanish on average:
        (maps, patches).
        """
        patches, each = self._coefficients.shape[0], []
        if not self._independent:
            return np.ones((sum(self.sizes), patches), np.float32)
        for source, size in enumerate(self.sizes):
            first = self.drawn[source] - size
            rng = generator(self._simulator.seed, Stream.PROBE_SIGNS, first, source)
            each.append(np.sign(rng.random((size, patches)) - 0.5))
        return np.concatenate(each, dtype=np.float32)

    def _between(self, tile: Tile, signs: Floats) -> Floats:
        """x (rows, left, right), and after it any `ProbeBlock.skew`."""
        survey, skies = self._simulator.survey, self.sizes[SKY]
        has_skew = survey.pairing.channels > 1 and tile.rows.start < skies <= tile.columns.start
        shape = (self._readout.count, len(tile.left), len(tile.right))
        total = np.zeros((1 + has_skew, *shape), np.float32)
        for patch in range(tile.left.shape[1]):
            gram = Gram(self.pairing, self.ends, tile.left[:, patch], tile.right[:, patch])
            sign = np.outer(signs[tile.rows, patch], signs[tile.columns, patch])
            for out, order in zip(total, (1, -1), strict=False):
                spectra = gram.spectra(order)
                if survey.has_splits and tile.rows.start >= skies:
                    # Crossing splits widens the noise × noise of their own pairs, and nothing else.
                    spectra *= np.sqrt(survey.split_excess, dtype=np.float32)[:, None, None, None]
                powers = self._readout.of_patch(patch, spectra.reshape(*spectra.shape[:2], -1))
                out += powers.reshape(shape) * sign
        return total

    def block(self, wanted: tuple[int, ...]) -> ProbeBlock:
        """The band powers between all its maps, for the parts `wanted`. Old pairs are kept."""
        (skies, noises), (old_skies, old_noises) = self.sizes, self._paired
        rows, count = self._readout.count, skies + noises
        powers = np.empty((rows, count, count), np.float32)
        skew = np.empty((rows * (self.pairing.channels > 1), skies, noises), np.float32)
        is_old = np.r_[np.arange(skies) < old_skies, np.arange(noises) < old_noises]
        old = np.flatnonzero(is_old)
        powers[:, old[:, None], old] = self._powers
        skew[:, :old_skies, :old_noises] = self._skew[: len(skew)]
        self._powers, self._skew, self._paired = powers, skew, list(self.sizes)
        groups = [
            *np.split(self._held[SKY][:skies], [old_skies]),
            *np.split(self._held[NOISE][:noises], [old_noises]),
        ]
        every = tiles(self.pairing, self.ends, groups)
        new = [x for x in every if not (is_old[x.rows.start] and is_old[x.columns.start])]
        signs = self._signs()
        found = in_parallel(lambda tile: self._between(tile, signs), new)
        for tile, (between, *skews) in zip(new, found, strict=True):
            powers[:, tile.rows, tile.columns] = between
            powers[:, tile.columns, tile.rows] = between.mT
            for values in skews:
                skew[:, tile.rows, tile.columns.start - skies : tile.columns.stop - skies] = values
            self.pace.did("pairs", between[0].size)
        return ProbeBlock(powers, skies, wanted, skew)
