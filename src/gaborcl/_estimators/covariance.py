"""The true covariance of the `gls` band powers: W M Wᵀ where M is exact, and else from pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from gaborcl._estimators.gls import Covariance, Gls
from gaborcl._estimators.goodness import Goodness
from gaborcl._estimators.noise_part import noise_part
from gaborcl._estimators.weights import GlsReadout, Weights
from gaborcl._moments.linalg import outer
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.pair_block import Controls
from gaborcl._moments.pair_stream import (
    ACCURACY,
    STREAMS,
    PairStream,
    Request,
    Sampled,
    three_parts,
)
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.fields import autos
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats, Ints

# Skies that calibrate χ²: many for small patches, where its tail is long and they cost little.
_CALIBRATION_VALUES, _CALIBRATION_SKIES = 1.6e7, (128, 1024)


@dataclass(frozen=True)
class CovarianceStream:
    """One stream's `parts` (3, bins, bins), unless M is exact; the `uncertainty` of their sum's
    diagonal, as a variance; its `counts` of skies and noises; and the C̃ of `skies` that calibrate
    χ².
    """

    parts: Floats | None
    uncertainty: Floats
    counts: Ints
    skies: Floats


def calibration_skies(values: float) -> int:
    """How many skies calibrate χ², if the patches of one hold so many values."""
    return int(np.clip(_CALIBRATION_VALUES / values, *_CALIBRATION_SKIES))


def _controls(weights: Weights, noise: NoiseMoments, sigma: Floats) -> Controls:
    """Each band's own power, and that of TT, EE and BB in its range of ℓ, in units of `sigma`."""
    bands = weights.bands
    every = np.arange(len(sigma))
    in_range = every % bands.reported_count
    others = [spectrum * bands.reported_count + in_range for spectrum in autos(bands.stokes)]
    noise_mean = np.tensordot(weights.reported, weights.noise) / sigma
    means = (weights.expected / sigma, noise_mean if noise.samples is None else None)
    return Controls(np.transpose([every, *others]), means)


def calibration_spectra(simulator: Simulator, number: int, first: int, stop: int) -> list[Floats]:
    """C̃ of each pair in a stream's further skies, with their noise, chunk by chunk."""
    found = []
    for start in range(first, stop, simulator.chunk):
        columns = [k * STREAMS + number for k in range(start, min(stop, start + simulator.chunk))]
        maps = simulator.skies(columns, Stream.CALIBRATION_SKY)
        simulator.add_noise(maps, columns, Stream.CALIBRATION_NOISE)
        found.append(simulator.analyser.pair_spectra(maps))
    return found


def noise_maps(simulator: Simulator, noise: NoiseMoments) -> int:
    """How many there are to be had. The user's own come to an end."""
    return (
        len(noise.samples) if noise.samples is not None and any(simulator.stored_noise) else 10**9
    )


def calibration_share(simulator: Simulator, noise: NoiseMoments) -> int:
    """How many of the skies that calibrate χ² are one stream's."""
    return min(calibration_skies(prod(simulator.shape)), noise_maps(simulator, noise)) // STREAMS


def stream_of_pairs(
    simulator: Simulator,
    weights: Weights,
    noise: NoiseMoments,
    number: int,
    *,
    independent: bool,
    accuracy: float,
) -> Sampled:
    """The three parts of the covariance, from one stream's pairs of maps."""
    # Band powers in units of their rough errors suit single precision.
    pairing, sigma, known = simulator.survey.pairing, weights.guided_errors, None
    if noise.samples is not None:
        part = noise_part(pairing, weights, noise, independent=independent)
        known = part.covariance.diagonal() / sigma**2
    request = Request(
        GlsReadout(pairing, weights.reported / sigma[:, None, None]),
        accuracy,
        _controls(weights, noise, sigma),
        known,
        noise_maps(simulator, noise),
        independent,
    )
    found = PairStream(simulator, request, number).run(
        three_parts, calibration_share(simulator, noise)
    )
    parts = found.covariance[0] * outer(sigma)
    return replace(found, covariance=(parts,), uncertainty=found.uncertainty * sigma**4)


def covariance_stream(
    simulator: Simulator,
    weights: Weights,
    noise: NoiseMoments,
    number: int,
    *,
    independent: bool = False,
    accuracy: float = ACCURACY,
) -> CovarianceStream:
    """Stream `number` of `STREAMS`. With `independent`, the terms between patches are left out."""
    pairing, wanted = simulator.survey.pairing, calibration_share(simulator, noise)
    if weights.exact is not None:
        skies = pairing.averaged(np.concatenate(calibration_spectra(simulator, number, 0, wanted)))
        return CovarianceStream(
            None, np.zeros(len(weights.bands.reported)), np.zeros(2, int), skies
        )
    found = stream_of_pairs(
        simulator, weights, noise, number, independent=independent, accuracy=accuracy
    )
    further = calibration_spectra(simulator, number, len(found.spectra), wanted)
    skies = pairing.averaged(np.concatenate([found.spectra, *further]))
    return CovarianceStream(found.covariance[0], found.uncertainty, found.counts, skies)


def make_covariance(
    pairing: Pairing,
    weights: Weights,
    noise: NoiseMoments,
    streams: Sequence[CovarianceStream],
    *,
    independent: bool = False,
) -> Covariance:
    """The covariance for the configured spectra, with the distribution of χ²."""
    parts = weights.exact
    if parts is None:
        parts = np.mean([stream.parts for stream in streams if stream.parts is not None], axis=0)
    uncertainty = np.sum([stream.uncertainty for stream in streams], axis=0) / len(streams) ** 2
    if noise.samples is not None:
        part = noise_part(pairing, weights, noise, independent=independent)
        part.warn(weights.bands)
        parts[2] = part.covariance
        uncertainty += part.uncertainty
    parts = (parts + parts.mT) / 2
    accuracy = np.sqrt(uncertainty) / (2 * np.einsum("pbb->b", parts))
    maps = np.sum([stream.counts for stream in streams], axis=0)
    counts = np.repeat(maps[:, None], len(accuracy), axis=1)
    unscaled = Covariance(parts, accuracy, counts, Goodness(weights.dof, 1, 1, 1, 0, 1))
    chi2 = Gls(weights, unscaled).estimates(np.concatenate([s.skies for s in streams])).chi2
    return Covariance(parts, accuracy, counts, Goodness.of(chi2, weights.dof))
