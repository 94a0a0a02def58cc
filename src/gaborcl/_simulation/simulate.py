"""Realisations of sky and noise on a survey's pixels."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from gaborcl._progress import progress
from gaborcl._simulation.analysis import Analyser
from gaborcl._simulation.basis import Basis
from gaborcl._simulation.random import Stream, generator, normals
from gaborcl._simulation.sky import FactoredSky, HarmonicSky
from gaborcl._simulation.synthesis import Synthesis, make_synthesis
from gaborcl._sphere.transform import Transform
from gaborcl._survey.survey import Channel, Survey
from gaborcl._types import Floats

# Gives a channel's noise (Stokes parameters, pixels) for a stream and an index, in place of a
# random one. It is asked only for Stream.NOISE and Stream.NOISE_COVARIANCE.
StoredNoise = Callable[[Stream, int], Floats]
# The realisation in each column of a chunk; None leaves a column empty.
Columns = Sequence[int | None]

# Each size of chunk, with the most values that it may hold. Small chunks waste the vector units.
_CHUNKS = ((64, 6e6), (32, 6e6), (16, 1e7), (8, 3e7), (4, 6e7))


def chunk_size(values: float) -> int:
    """How many realisations of so many values each are drawn together."""
    return next((size for size, most in _CHUNKS if size * values <= most), 1)


def noise_root(survey: Survey, channel: Channel) -> dict[tuple[int, int], Floats]:
    """The elements (row, column) of L, with L Lᵀ the covariance of a pixel's Stokes parameters."""
    root = {}
    for field in survey.fields:
        k, rows = field.rows.start, channel.variance[field.noise_rows]
        root[k, k] = first = np.sqrt(rows[0])
        if field.spin:
            root[k + 1, k] = np.divide(rows[1], first, out=0 * first, where=first > 0)
            root[k + 1, k + 1] = np.sqrt(np.maximum(rows[2] - root[k + 1, k] ** 2, 0))
    return {place: values.astype(np.float32) for place, values in root.items() if values.any()}


class Simulator:
    """Draws maps (channels, Stokes parameters, survey pixels, sets) in µK, in the precision of its
    `basis`, which is single by default.
    """

    def __init__(
        self,
        survey: Survey,
        seed: int,
        basis: Basis | None = None,
        *,
        stored_noise: Sequence[StoredNoise | None] = (None, None),
    ) -> None:
        self.survey, self.seed, self.basis = survey, seed, basis or Basis()
        self.dtype, self.stored_noise = self.basis.dtype, stored_noise
        self.analyser = Analyser(survey, basis, self.dtype)
        self.noise_roots = [noise_root(survey, channel) for channel in survey.channels]
        self.shape = (len(survey.channels), len(survey.stokes), len(survey.pixels))
        self.chunk = chunk_size(float(np.prod(self.shape)))

    @property
    def has_noise(self) -> bool:
        return any(self.noise_roots) or any(self.stored_noise)

    @cached_property
    def synthesis(self) -> Synthesis:
        return make_synthesis(self.survey, self.basis)

    @cached_property
    def sky(self) -> FactoredSky | HarmonicSky:
        if self.basis.factors is None:
            return HarmonicSky(self.survey, self.synthesis)
        return FactoredSky(self.survey, self.basis)

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self.survey.nside, self.survey.pixels)

    def chunks(self, indices: range) -> Iterator[tuple[Columns, slice]]:
        """`indices` in chunks, with the columns that are filled.

        A realisation always has the same column, so that not even rounding depends on the batch.
        """
        starts = range(indices.start - indices.start % self.chunk, indices.stop, self.chunk)
        for start in progress(starts, len(starts), "chunk"):
            columns = [k if k in indices else None for k in range(start, start + self.chunk)]
            yield columns, slice(max(indices.start - start, 0), indices.stop - start)

    def skies(self, columns: Columns, stream: Stream = Stream.SKY) -> Floats:
        """The same skies through each channel's beam."""
        deviates = np.zeros((len(columns), self.sky.draws), np.float32)
        for index, row in zip(columns, deviates, strict=True):
            if index is not None:
                row[:] = normals(generator(self.seed, stream, index), len(row))
        return self.sky.synthesise(deviates)

    def _noise(self, number: int, stream: Stream, index: int, out: Floats) -> None:
        if (stored := self.stored_noise[number]) is not None:
            out[:] = stored(stream if stream is Stream.NOISE else Stream.NOISE_COVARIANCE, index)
            return
        rng, stripes = (
            generator(self.seed, stream, index, number),
            self.survey.channels[number].stripes,
        )
        white = normals(rng, out.size).reshape(out.shape)
        if stripes is not None:
            white += [stripes.draw(self._transform, rng) for _ in white]
        for (a, b), root in self.noise_roots[number].items():
            out[a] += root * white[b]

    def add_noise(self, maps: Floats, columns: Columns, stream: Stream = Stream.NOISE) -> None:
        """Add each channel's own noise to `maps`."""
        for number, channel in enumerate(maps):
            if self.noise_roots[number] or self.stored_noise[number]:
                noise = np.zeros((len(columns), *channel.shape[:2]), maps.dtype)
                for index, out in zip(columns, noise, strict=True):
                    if index is not None:
                        self._noise(number, stream, index, out)
                channel += np.moveaxis(noise, 0, -1)

    def noises(self, columns: Columns, stream: Stream) -> Floats:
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

    def pseudo_cl(self, indices: range, *, fixed_sky: bool = False, noise: bool = True) -> Floats:
        """C̃ of realisations: (sets, patches, spectra × inputs)."""
        chunks = self.maps(indices, fixed_sky=fixed_sky, noise=noise)
        return np.concatenate([self.analyser.pseudo_cl(maps)[filled] for maps, filled in chunks])
