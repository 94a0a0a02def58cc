"""Realisations of sky and noise on a survey's pixels."""

import sys
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from gaborcl._analysis.analyser import Analyser, analyser_bytes
from gaborcl._analysis.basis import Basis
from gaborcl._progress import Pace, progress
from gaborcl._simulation.canvas import SurveyCanvas
from gaborcl._simulation.random import Stream, generator
from gaborcl._simulation.shells import Shells
from gaborcl._simulation.sky import FactoredSky, HarmonicSky, Sky
from gaborcl._sphere.geometry import moved
from gaborcl._survey.filters.interface import Filter
from gaborcl._survey.filters.pipeline import Pipeline, SkyId
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.sources.interface import Generators
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# Gives a channel's stored noise (Stokes parameters, pixels) for a stream and an index. It is asked
# only for Stream.NOISE and Stream.NOISE_COVARIANCE.
NoiseReader = Callable[[Stream, int], Floats]
# Gives a sky (Stokes parameters, pixels) as the pipeline of a channel has filtered it.
SkyReader = Callable[[int, SkyId], Floats]
# The realisation in each column of a chunk; None leaves a column empty.
ChunkColumns = Sequence[int | None]

# Each size of chunk, with the most values that one channel of it may hold. Small chunks waste the
# vector units.
_CHUNKS = ((64, 6e6), (32, 6e6), (16, 1e7), (8, 3e7), (4, 6e7))
_MOST_VALUES = 6e7
# A split's generator is that of a channel with so much higher a number.
_BETWEEN_SPLITS = 1000


def chunk_size(values: float, channels: int = 1) -> int:
    """How many realisations are drawn together, if each has so many values in all its channels."""
    for size, most in _CHUNKS:
        if size * values <= min(most * channels, _MOST_VALUES):
            return size
    return 1


class Simulator:
    """Draws maps (channels, Stokes parameters, survey pixels, sets) in µK, in the precision of its
    `basis`, which is single by default.

    `stored_noise` has a reader for each channel whose noise is stored, and None for the others.
    A survey with a pipeline has only the skies of its plan, whatever the seed, and needs
    `stored_skies`. With `filtering` off, skies are drawn as they are before any filter.
    """

    def __init__(
        self,
        survey: Survey,
        seed: int,
        basis: Basis | None = None,
        *,
        stored_noise: Sequence[NoiseReader | None] = (),
        stored_skies: SkyReader | None = None,
        filtering: bool = True,
    ) -> None:
        self.survey, self.seed, self.basis = survey, seed, basis or Basis()
        self.canvas, self.dtype = SurveyCanvas(survey, self.basis), self.basis.dtype
        self._stored_skies, self._plan = stored_skies, survey.sky_plan
        self._filters = [survey.filter_of(x) if filtering else None for x in survey.channels]
        self.stored_noise = list(stored_noise) or [None] * len(survey.channels)
        self.shape = (len(survey.channels), len(survey.stokes), len(survey.pixels))
        drawn_values = len(survey.channels) * len(survey.stokes) * len(survey.drawn_pixels)
        self.chunk = chunk_size(drawn_values, len(survey.channels))
        self.analyser = Analyser(survey, basis, self.dtype, chunks=self.chunk > 1)
        self.control = self.analyser
        self.noisy = [n for n, channel in enumerate(survey.channels) if channel.variance.any()]

    def analysed_by(self, analyser: Analyser, control: Analyser, shells: Shells) -> "Simulator":
        """The same maps, for an analysis whose response is measured on the `shells`. The `control`
        is an analysis like it, whose response is known.
        """
        other = copy(self)
        other.survey, other.analyser, other.control = analyser.survey, analyser, control
        other.shells = shells
        return other

    @property
    def is_plain(self) -> bool:
        """Whether the analysis is one of windows, whose response is known."""
        return self.control is self.analyser

    def noise_maps(self, simulations: int) -> int:
        """How many there are to be had. The user's own end with the `simulations`."""
        return simulations if any(self.stored_noise) else sys.maxsize

    @property
    def sky_maps(self) -> int:
        """How many different skies there are to be had."""
        return self._plan.whole if self._plan else sys.maxsize

    @cached_property
    def sky(self) -> Sky:
        if self.basis.factors is None:
            return HarmonicSky(self.survey, self.canvas.synthesis)
        return FactoredSky(self.survey, self.basis)

    @cached_property
    def _cmb(self) -> Sky:
        return HarmonicSky(replace(self.survey, foregrounds=None), self.canvas.synthesis)

    @cached_property
    def shells(self) -> Shells:
        return Shells.of(self.survey)

    def prepare(self) -> None:
        """Make what drawing needs, before threads share it."""
        _ = self.sky

    def _generators(self, columns: ChunkColumns, stream: Stream, channel: int = 0) -> Generators:
        return [None if k is None else generator(self.seed, stream, k, channel) for k in columns]

    def _sky_generators(self, columns: ChunkColumns, stream: Stream, number: int = 0) -> Generators:
        seed = self._plan.seed if self._plan else self.seed
        return [None if k is None else generator(seed, stream, k, number) for k in columns]

    def chunks(self, indices: range, size: int = 0) -> Iterator[tuple[ChunkColumns, slice]]:
        """`indices` in chunks, with the columns that are filled.

        A realisation always has the same column, so that not even rounding depends on the batch.
        """
        size = size or self.chunk
        starts = range(indices.start - indices.start % size, indices.stop, size)
        pace = Pace()
        pace.plan(chunks=len(starts))
        for start in progress(starts, len(starts), "chunk"):
            columns = [k if k in indices else None for k in range(start, start + size)]
            yield columns, slice(max(indices.start - start, 0), indices.stop - start)
            pace.did("chunks", 1)

    def unfiltered(self, maps: Floats) -> Floats:
        """One channel's maps on the drawn pixels, on the survey's."""
        return moved(maps, self.survey.drawn_pixels, self.survey.pixels)

    def filtered(
        self, channel: int, drawn: Callable[[], Floats], like: SkyId, columns: ChunkColumns
    ) -> Floats:
        """What a channel makes of the skies that are `drawn` on the drawn pixels. A pipeline has
        filtered them already: they are `like` one sky, but for their indices.
        """
        survey, own = self.survey, self._filters[channel]
        if isinstance(own, Filter):
            return own.between(drawn(), survey.drawn_pixels, survey.pixels)
        if isinstance(own, Pipeline):
            read = self._stored_skies
            assert read is not None
            return self._stacked(lambda k: read(channel, like._replace(index=k)), columns)
        return self.unfiltered(drawn())

    def _stacked(self, read: Callable[[int], Floats], columns: ChunkColumns) -> Floats:
        maps: Floats = np.zeros((*self.shape[1:], len(columns)), self.dtype)
        for column, index in enumerate(columns):
            if index is not None:
                maps[..., column] = read(index)
        return maps

    def _seen(self, sky: Sky, generators: Generators, like: SkyId, columns: ChunkColumns) -> Floats:
        """Skies through each channel's beam and filter."""
        if not self.survey.filters:
            return sky.draw(self.canvas, generators)
        drawn = cache(lambda: sky.draw(self.canvas, generators))
        maps: Floats = np.empty((*self.shape, len(columns)), self.dtype)
        for channel, out in enumerate(maps):
            out[:] = self.filtered(channel, lambda n=channel: drawn()[n], like, columns)  # type: ignore[misc]
        return maps

    def skies(self, columns: ChunkColumns, stream: Stream = Stream.SKY) -> Floats:
        """The same skies as each channel sees them.

        In realisations, and only there, any foreground maps stand in for the Gaussian foregrounds.
        """
        fixed = [channel.foreground_map for channel in self.survey.channels]
        is_fixed = stream is Stream.SKY and any(foreground is not None for foreground in fixed)
        if self._plan:
            columns, stream = [k and k % self._plan.whole for k in columns], Stream.SKY
        generators = self._sky_generators(columns, stream)
        maps = self._seen(
            self._cmb if is_fixed else self.sky, generators, SkyId("whole", 0), columns
        )
        for channel, foreground in zip(maps, fixed, strict=True):
            if is_fixed and foreground is not None:
                channel += foreground.astype(self.dtype)[..., None]
        return maps

    def common_skies(self, cl: Floats, columns: ChunkColumns, source: int) -> Floats:
        """Skies of other spectra (spectra, lmax + 1), alike in every channel but for its beam and
        filter. Each number of a `source` has skies of its own.
        """
        sky = HarmonicSky(replace(self.survey, cl=cl, foregrounds=None), self.canvas.synthesis)
        generators = self._sky_generators(columns, Stream.SOURCE_SKY, source)
        return self._seen(sky, generators, SkyId("source", 0, source), columns)

    def shell_skies(self, shell: int, component: int, beam: int, columns: ChunkColumns) -> Floats:
        """Skies of one of the `shells` under one of their beams, on the drawn pixels. Those of T, E
        and B have the same phases, so that their products give the response to TE, TB and EB.
        """
        ells, generators = (
            self.shells.ells(shell),
            self._sky_generators(columns, Stream.SHELL_SKY, shell),
        )
        modes = self.shells.unit_modes(shell, generators)
        alm = np.zeros((len(self.survey.stokes), *modes.shape), modes.dtype)
        alm[component] = modes * self.shells.amplitudes[beam, component, ells, None].astype(
            np.float32
        )
        return self.canvas.synthesis.shell_maps(alm, ells)

    def noise_with_control(
        self, channel: int, columns: ChunkColumns, stream: Stream, split: int = 0
    ) -> tuple[Floats, Floats]:
        """One channel's drawn noise (Stokes parameters, pixels, sets), and that with no filter.

        The noise of a pipeline is stated as it is in the filtered map.
        """
        survey, own = self.survey, self._filters[channel]
        source, variance = survey.channels[channel].noise, survey.channels[channel].drawn_variance
        source = source if variance is None else source.with_variance(variance)
        generators = self._generators(columns, stream, channel + _BETWEEN_SPLITS * split)
        if not isinstance(own, Filter):
            maps = self.unfiltered(source.draw(self.canvas, generators)[0])
            return maps, maps

        def draw() -> Floats:
            return moved(source.draw(self.canvas, generators)[0], survey.drawn_pixels, own.pixels)

        filtered, control = (moved(x, own.pixels, survey.pixels) for x in own.noise(draw))
        return filtered, control

    def _noise(self, channel: int, columns: ChunkColumns, stream: Stream) -> Floats:
        """One channel's: (Stokes parameters, pixels, sets)."""
        read = self.stored_noise[channel]
        if read is None:
            return self.noise_with_control(channel, columns, stream)[0]
        stream = stream if stream is Stream.NOISE else Stream.NOISE_COVARIANCE
        return self._stacked(lambda index: read(stream, index), columns)

    def add_noise(self, maps: Floats, columns: ChunkColumns, stream: Stream = Stream.NOISE) -> None:
        """Add each channel's own noise to `maps`."""
        for channel in self.noisy:
            maps[channel] += self._noise(channel, columns, stream)

    def noises(self, columns: ChunkColumns, stream: Stream) -> Floats:
        """Noise alone."""
        maps: Floats = np.zeros((*self.shape, len(columns)), self.dtype)
        self.add_noise(maps, columns, stream)
        return maps

    def observed(self, skies: Floats, columns: ChunkColumns, stream: Stream) -> Floats:
        """The `skies` with noise, as they are observed: each channel's map, or else its splits."""
        if not self.survey.has_splits:
            self.add_noise(skies, columns, stream)
            return skies
        maps = skies.repeat([channel.maps for channel in self.survey.channels], axis=0)
        unfilled = iter(maps)
        for number, channel in enumerate(self.survey.channels):
            variances = channel.splits.variances.tolist() if channel.splits else [1.0]
            for split, (variance, out) in enumerate(zip(variances, unfilled, strict=False)):
                out += variance**0.5 * self.noise_with_control(number, columns, stream, split)[0]
        return maps

    def maps(
        self, indices: range, *, fixed_sky: bool = False, noise: bool = True
    ) -> Iterator[tuple[Floats, slice]]:
        """Realisations in chunks, with the filled columns. With `fixed_sky`, all have sky 0."""
        count = sum(channel.maps for channel in self.survey.channels)
        size = chunk_size(count * self.shape[1] * len(self.survey.drawn_pixels), count)
        for columns, filled in self.chunks(indices, size):
            maps = self.skies([0]).repeat(len(columns), -1) if fixed_sky else self.skies(columns)
            yield self.observed(maps, columns, Stream.NOISE) if noise else maps, filled

    def pair_spectra(
        self, indices: range, *, fixed_sky: bool = False, noise: bool = True
    ) -> Floats:
        """C̃ of each measured pair in realisations: (sets, patches, pairs, inputs)."""
        chunks = self.maps(indices, fixed_sky=fixed_sky, noise=noise)
        analyse = self.analyser.measured_spectra if noise else self.analyser.pair_spectra
        return np.concatenate([analyse(maps)[filled] for maps, filled in chunks])

    def pseudo_cl(self, indices: range, *, fixed_sky: bool = False, noise: bool = True) -> Floats:
        """C̃ of each spectrum in realisations: (sets, patches, spectra × inputs)."""
        pairs = self.pair_spectra(indices, fixed_sky=fixed_sky, noise=noise)
        return self.survey.pairing.averaged(pairs)


def simulator_bytes(
    sizes: Sizes, held: float = 0, then: float = 0, sets: float = np.inf, workers: int = 1
) -> float:
    """A simulator that draws so many `sets` at the most, in each of some `workers`. Its caller
    gathers `held` bytes of results, and `then` needs more to work on those.
    """
    modes = 0 if sizes.factors else sizes.parameters * sizes.lmax * sizes.orders
    ring_sums = 0 if sizes.tables else sizes.parameters * sizes.rings * sizes.orders
    # The maps of all channels are held, and one channel's are worked on.
    maps = 8 * sizes.values + 24 * sizes.values / sizes.channels
    each = maps + 12 * modes + 32 * ring_sums + 12 * sizes.coefficients / sizes.patches
    drawing = workers * min(chunk_size(sizes.values, sizes.channels), sets) * each
    return analyser_bytes(sizes) + max(sizes.view_bytes, held + max(drawing, then))
