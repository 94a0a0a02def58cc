"""Realisations of sky and noise on a survey's pixels."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum

import numpy as np

from gaborcl._core.analysis import Analyser
from gaborcl._core.polar import PolarBasis
from gaborcl._core.survey import Survey
from gaborcl._core.transform import Transform
from gaborcl._progress import progress
from gaborcl._types import Floats

_BATCH_PIXELS = 3_000_000
_MAX_BATCH = 32


class Stream(IntEnum):
    """Independent sources of randomness. The values enter the seeds, so they never change."""

    SKY = 0
    NOISE = 1
    NOISE_COVARIANCE = 2


# Gives a channel's noise map for a stream and an index, in place of a random one.
StoredNoise = Callable[[Stream, int], Floats]


def generator(seed: int, stream: Stream, index: int, channel: int = 0) -> np.random.Generator:
    """The generator of one realisation, whatever batch or job draws it."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), index, channel))
    return np.random.Generator(np.random.SFC64(sequence))


class Simulator:
    """Draws maps (channels, sets, survey pixels) in µK. With a `basis` it takes the fast path."""

    def __init__(
        self,
        survey: Survey,
        seed: int,
        basis: PolarBasis | None = None,
        *,
        stored_noise: Sequence[StoredNoise | None] = (None, None),
    ) -> None:
        self.survey, self.analyser = survey, Analyser(survey, basis)
        self._seed, self._basis, self._stored = seed, basis, stored_noise
        self._transform = Transform(survey.nside, survey.pixels)
        self._sigmas = [np.sqrt(channel.variance) for channel in survey.channels]

    def batches(self, indices: range) -> Iterator[range]:
        """`indices` in runs that suit the cache."""
        size = int(np.clip(_BATCH_PIXELS // len(self.survey.pixels), 1, _MAX_BATCH))
        for start in progress(range(0, len(indices), size), -(-len(indices) // size), "batch"):
            yield indices[start : start + size]

    def sky(self, indices: Sequence[int]) -> Floats:
        """The same skies through each channel's beam."""
        survey = self.survey
        rngs = [generator(self._seed, Stream.SKY, index) for index in indices]
        if self._basis is not None:
            deviates = np.empty((len(rngs), self._basis.draws))
            for rng, row in zip(rngs, deviates, strict=True):
                rng.standard_normal(out=row)
            return self._basis.synthesise(deviates)[None]
        maps = np.empty((len(survey.channels), len(rngs), len(survey.pixels)))
        alm = np.zeros((self._transform.mmax(survey.lmax) + 1, survey.lmax + 1), complex)
        for position, rng in enumerate(rngs):
            # Drawn in order of m, so that a seed gives one sky on any set of rings.
            for m, row in enumerate(alm):
                rng.standard_normal(out=row[m:].view(float))
            alm[0] = alm[0].real * np.sqrt(2)
            for channel, out in zip(survey.channels, maps, strict=True):
                out[position] = self._transform.synthesise(
                    alm * (np.sqrt(survey.cl / 2) * channel.beam)
                )
        return maps

    def add_noise(self, maps: Floats, stream: Stream, indices: Sequence[int]) -> None:
        """Add each channel's own noise to `maps`."""
        for number, (channel, sigma) in enumerate(
            zip(self.survey.channels, self._sigmas, strict=True)
        ):
            stored = self._stored[number]
            if stored is None and not sigma.any():
                continue
            for index, out in zip(indices, maps[number], strict=True):
                if stored is not None:
                    out += stored(stream, index)
                    continue
                rng = generator(self._seed, stream, index, number)
                noise = rng.standard_normal(len(sigma))
                if channel.stripes is not None:
                    noise += channel.stripes.draw(self._transform, rng)
                noise *= sigma
                out += noise

    def pseudo_cl(self, indices: range, *, fixed_sky: bool = False, noise: bool = True) -> Floats:
        """C̃ of realisations: (sets, patches, inputs). With `fixed_sky`, all have sky 0."""
        results = []
        for batch in self.batches(indices):
            maps = self.sky([0]).repeat(len(batch), axis=1) if fixed_sky else self.sky(batch)
            if noise:
                self.add_noise(maps, Stream.NOISE, batch)
            results.append(self.analyser.pseudo_cl(maps))
        return np.concatenate(results)
