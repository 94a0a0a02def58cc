"""Realisations of sky and noise on a survey's pixels."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gaborcl._analysis.analyser import Analyser, analyser_bytes
from gaborcl._analysis.basis import Basis
from gaborcl._progress import Pace, progress
from gaborcl._simulation.random import Stream, deviates_of, generator, sets_last
from gaborcl._simulation.sky import FactoredSky, HarmonicSky, Sky
from gaborcl._simulation.synthesis import Synthesis, make_synthesis
from gaborcl._sphere.transform import Transform
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.sources.interface import Generators
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# Gives a channel's stored noise (Stokes parameters, pixels) for a stream and an index. It is asked
# only for Stream.NOISE and Stream.NOISE_COVARIANCE.
NoiseReader = Callable[[Stream, int], Floats]
# The realisation in each column of a chunk; None leaves a column empty.
ChunkColumns = Sequence[int | None]

# Each size of chunk, with the most values that one channel of it may hold. Small chunks waste the
# vector units.
_CHUNKS = ((64, 6e6), (32, 6e6), (16, 1e7), (8, 3e7), (4, 6e7))
_MOST_VALUES = 6e7


def chunk_size(values: float, channels: int = 1) -> int:
    """How many realisations are drawn together, if each has so many values in all its channels."""
    for size, most in _CHUNKS:
        if size * values <= min(most * channels, _MOST_VALUES):
            return size
    return 1


class Simulator:
    """Draws maps (channels, Stokes parameters, survey pixels, sets) in µK, in the precision of its
    `basis`, which is single by default. It is the `Canvas` of the survey's sources.

    `stored_noise` has a reader for each channel whose noise is stored, and None for the others.
    """

    def __init__(
        self,
        survey: Survey,
        seed: int,
        basis: Basis | None = None,
        *,
        stored_noise: Sequence[NoiseReader | None] = (),
    ) -> None:
        self.survey, self.seed, self.basis = survey, seed, basis or Basis()
        self.fields, self.dtype = survey.fields, self.basis.dtype
        self.stored_noise = list(stored_noise) or [None] * len(survey.channels)
        self.shape = (len(survey.channels), len(survey.stokes), len(survey.pixels))
        self.chunk = chunk_size(float(np.prod(self.shape)), len(survey.channels))
        self.analyser = Analyser(survey, basis, self.dtype, chunks=self.chunk > 1)
        self.noisy = [n for n, channel in enumerate(survey.channels) if channel.variance.any()]

    def noise_maps(self, simulations: int) -> int:
        """How many there are to be had. The user's own end with the `simulations`."""
        return simulations if any(self.stored_noise) else sys.maxsize

    @cached_property
    def transform(self) -> Transform:
        return Transform(self.survey.geometry, self.survey.pixels)

    @cached_property
    def _synthesis(self) -> Synthesis:
        return make_synthesis(self.survey, self.basis)

    def white(self, generators: Generators) -> Floats:
        _, parameters, pixels = self.shape
        deviates = deviates_of(generators, parameters * pixels)
        return sets_last(deviates).astype(self.dtype, copy=False).reshape(parameters, pixels, -1)

    def isotropic(self, spectra: Floats, generators: Generators) -> Floats:
        synthesis = self._synthesis
        deviates = deviates_of(generators, synthesis.draws_per_column * len(spectra))
        modes = synthesis.unit_modes(deviates)
        modes *= np.sqrt(spectra).astype(self.dtype)[:, synthesis.ell, None]
        return synthesis.maps(modes)

    @cached_property
    def sky(self) -> Sky:
        if self.basis.factors is None:
            return HarmonicSky(self.survey, self._synthesis)
        return FactoredSky(self.survey, self.basis)

    @cached_property
    def _cmb(self) -> Sky:
        return HarmonicSky(replace(self.survey, foregrounds=None), self._synthesis)

    def _generators(self, columns: ChunkColumns, stream: Stream, channel: int = 0) -> Generators:
        return [None if k is None else generator(self.seed, stream, k, channel) for k in columns]

    def chunks(self, indices: range) -> Iterator[tuple[ChunkColumns, slice]]:
        """`indices` in chunks, with the columns that are filled.

        A realisation always has the same column, so that not even rounding depends on the batch.
        """
        starts = range(indices.start - indices.start % self.chunk, indices.stop, self.chunk)
        pace = Pace()
        pace.plan(chunks=len(starts))
        for start in progress(starts, len(starts), "chunk"):
            columns = [k if k in indices else None for k in range(start, start + self.chunk)]
            yield columns, slice(max(indices.start - start, 0), indices.stop - start)
            pace.did("chunks", 1)

    def skies(self, columns: ChunkColumns, stream: Stream = Stream.SKY) -> Floats:
        """The same skies through each channel's beam.

        In realisations, and only there, any foreground maps stand in for the Gaussian foregrounds.
        """
        generators = self._generators(columns, stream)
        fixed = [channel.foreground_map for channel in self.survey.channels]
        if stream is not Stream.SKY or all(foreground is None for foreground in fixed):
            return self.sky.draw(self, generators)
        maps = self._cmb.draw(self, generators)
        for channel, foreground in zip(maps, fixed, strict=True):
            if foreground is not None:
                channel += foreground.astype(self.dtype)[..., None]
        return maps

    def common_skies(self, cl: Floats, columns: ChunkColumns, source: int) -> Floats:
        """Skies of other spectra (spectra, lmax + 1), alike in every channel but for its beam. Each
        number of a `source` has skies of its own.
        """
        sky = HarmonicSky(replace(self.survey, cl=cl, foregrounds=None), self._synthesis)
        return sky.draw(self, self._generators(columns, Stream.SOURCE_SKY, source))

    def _noise(self, channel: int, columns: ChunkColumns, stream: Stream) -> Floats:
        """One channel's: (Stokes parameters, pixels, sets)."""
        read = self.stored_noise[channel]
        if read is None:
            source = self.survey.channels[channel].noise
            return source.draw(self, self._generators(columns, stream, channel))[0]
        maps: Floats = np.zeros((*self.shape[1:], len(columns)), self.dtype)
        for column, index in enumerate(columns):
            if index is not None:
                maps[..., column] = read(
                    stream if stream is Stream.NOISE else Stream.NOISE_COVARIANCE, index
                )
        return maps

    def add_noise(self, maps: Floats, columns: ChunkColumns, stream: Stream = Stream.NOISE) -> None:
        """Add each channel's own noise to `maps`."""
        for channel in self.noisy:
            maps[channel] += self._noise(channel, columns, stream)

    def noises(self, columns: ChunkColumns, stream: Stream) -> Floats:
        """Noise alone."""
        maps: Floats = np.zeros((*self.shape, len(columns)), self.dtype)
        self.add_noise(maps, columns, stream)
        return maps

    def maps(
        self, indices: range, *, fixed_sky: bool = False, noise: bool = True
    ) -> Iterator[tuple[Floats, slice]]:
        """Realisations in chunks, with the filled columns. With `fixed_sky`, all have sky 0."""
        for columns, filled in self.chunks(indices):
            maps = self.skies([0]).repeat(len(columns), -1) if fixed_sky else self.skies(columns)
            if noise:
                self.add_noise(maps, columns)
            yield maps, filled

    def pair_spectra(
        self, indices: range, *, fixed_sky: bool = False, noise: bool = True
    ) -> Floats:
        """C̃ of each measured pair in realisations: (sets, patches, pairs, inputs)."""
        chunks = self.maps(indices, fixed_sky=fixed_sky, noise=noise)
        return np.concatenate([self.analyser.pair_spectra(maps)[filled] for maps, filled in chunks])

    def pseudo_cl(self, indices: range, *, fixed_sky: bool = False, noise: bool = True) -> Floats:
        """C̃ of each spectrum in realisations: (sets, patches, spectra × inputs)."""
        pairs = self.pair_spectra(indices, fixed_sky=fixed_sky, noise=noise)
        return self.survey.pairing.averaged(pairs)


def simulator_bytes(sizes: Sizes, held: float = 0, then: float = 0, sets: float = np.inf) -> float:
    """A simulator that draws so many `sets` at the most. Its caller gathers `held` bytes of
    results, and `then` needs more to work on those.
    """
    modes = 0 if sizes.factors else sizes.parameters * sizes.lmax * sizes.orders
    ring_sums = 0 if sizes.tables else sizes.parameters * sizes.rings * sizes.orders
    # The maps of all channels are held, and one channel's are worked on.
    maps = 8 * sizes.values + 24 * sizes.values / sizes.channels
    each = maps + 12 * modes + 32 * ring_sums + 12 * sizes.coefficients / sizes.patches
    drawing = min(chunk_size(sizes.values, sizes.channels), sets) * each
    return analyser_bytes(sizes) + max(sizes.view_bytes, held + max(drawing, then))
