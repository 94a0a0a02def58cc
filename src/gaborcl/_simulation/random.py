"""Seeded random numbers. Each realisation has generators of its own, whatever batch draws it."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from gaborcl._types import Floats

# The same for every config, so that errors do not change with the realisations' seed.
COVARIANCE_SEED = 1
# Some simulations are shared by this many independent streams, each of which can be a job.
STREAMS = 2


class Stream(IntEnum):
    """Independent sources of randomness. The values enter the seeds, so they never change."""

    SKY = 0
    NOISE = 1
    NOISE_COVARIANCE = 2
    PROBE_SKY = 3
    PROBE_NOISE = 4
    PROBE_SIGNS = 5
    CALIBRATION_SKY = 6
    CALIBRATION_NOISE = 7
    BAND_LIMIT = 8
    PRIORS = 9
    BAND_LIMIT_NOISE = 10
    SOURCE_SKY = 11
    MIXTURES = 12
    LAWS = 13
    SHELL_SKY = 14
    RESPONSE_NOISE = 15
    STEPS = 16
    SPLIT_NOISE = 17
    NULL_NOISE = 18
    NULL_MIXTURES = 19
    PARAMETER_PRIORS = 20


def generator(seed: int, stream: Stream, index: int, channel: int = 0) -> np.random.Generator:
    """The generator of one realisation."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), index, channel))
    return np.random.Generator(np.random.SFC64(sequence))


def normals(rng: np.random.Generator, count: int) -> Floats:
    """Normal deviates in single precision, with tails to 6.6σ.

    Box and Muller's transform runs on vector units, and so twice as fast as NumPy's own.
    """
    half = (count + 1) // 2
    bits = rng.bit_generator.random_raw(half).view(np.int32).reshape(2, half)
    deviates = (bits | 1).astype(np.float32)
    radius, angle = np.abs(deviates[0]), deviates[1]
    radius *= np.float32(2.0**-31)
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle *= np.float32(np.pi * 2.0**-31)
    np.cos(angle, out=deviates[0])
    np.sin(angle, out=angle)
    deviates *= radius
    return deviates.ravel()[:count]


def deviates_of(generators: Sequence[np.random.Generator | None], count: int) -> Floats:
    """So many `normals` from each generator, and zeros for None: (generators, count)."""
    deviates = np.zeros((len(generators), count), np.float32)
    for row, rng in zip(deviates, generators, strict=True):
        if rng is not None:
            row[:] = normals(rng, count)
    return deviates


def sets_last(values: Floats) -> Floats:
    """A copy (values, sets) of (sets, values), made in blocks that stay in the cache."""
    moved = np.empty(values.shape[::-1], values.dtype)
    step = 2**14 // len(values) + 1 if len(values) > 1 else len(moved)
    for start in range(0, len(moved), step):
        moved[start : start + step] = values[:, start : start + step].T
    return moved
