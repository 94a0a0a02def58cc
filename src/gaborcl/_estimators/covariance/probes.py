"""The true covariance of the `gls` band powers: W M Wᵀ where M is exact, and else from pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from gaborcl._estimators.average.fit import Covariance, Gls
from gaborcl._estimators.band_powers.weights import GlsReadout, Weights
from gaborcl._estimators.covariance.noise_part import NoisePart, noise_part
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._moments.linalg import outer
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.probe_block import Controls
from gaborcl._moments.probe_stream import (
    ACCURACY,
    STREAMS,
    ProbeStream,
    Request,
    Sampled,
    joined_accuracy,
    joined_counts,
    three_parts,
)
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import autos
from gaborcl._types import Floats, Ints

# Skies that calibrate χ²: many for small patches, where its tail is long and they cost little.
_CALIBRATION_VALUES, _CALIBRATION_SKIES = 1.6e7, (128, 1024)


@dataclass(frozen=True)
class CovarianceStream:
    """One stream's `parts` (3, bins, bins); the `uncertainty` of their sum's diagonal, as a
    variance; its `counts` of skies and noises; and the C̃ of `skies` that calibrate χ². The part of
    any `simulated_noise` is the same in every stream, and is not in `parts`.
    """

    parts: Floats
    uncertainty: Floats
    counts: Ints
    skies: Floats
    simulated_noise: NoisePart | None = None


def calibration_skies(values: float) -> int:
    """How many skies calibrate χ², if the patches of one hold so many values."""
    return int(np.clip(_CALIBRATION_VALUES / values, *_CALIBRATION_SKIES))


def control_bands(bands: Bands) -> Ints:
    """`Controls.bands` of the reported bins: each one, and TT, EE and BB in its range of ℓ."""
    every = np.arange(len(bands.reported))
    in_range = every % bands.reported_count
    others = [spectrum * bands.reported_count + in_range for spectrum in autos(bands.stokes)]
    return np.transpose([every, *others])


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
    known: NoisePart | None = None,
) -> Sampled:
    """The three parts of the covariance from one stream's pairs of maps, or two if the noise part
    is `known`.
    """
    # Band powers in units of their rough errors suit single precision.
    sigma = weights.guided_errors
    noise_mean = np.tensordot(weights.reported, weights.noise) / sigma
    means = (weights.expected / sigma, noise_mean if noise.samples is None else None)
    request = Request(
        GlsReadout(simulator.survey.pairing, weights.reported / sigma[:, None, None]),
        accuracy,
        Controls(control_bands(weights.bands), means),
        None if known is None else known.covariance.diagonal() / sigma**2,
        noise_maps(simulator, noise),
        independent,
    )
    found = ProbeStream(simulator, request, number).run(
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
        certain = np.zeros(len(weights.bands.reported))
        return CovarianceStream(weights.exact, certain, np.zeros(2, int), skies)
    known = None
    if noise.samples is not None:
        known = noise_part(pairing, weights, noise, independent=independent)
    found = stream_of_pairs(
        simulator, weights, noise, number, independent=independent, accuracy=accuracy, known=known
    )
    further = calibration_spectra(simulator, number, len(found.spectra), wanted)
    skies = pairing.averaged(np.concatenate([found.spectra, *further]))
    return CovarianceStream(found.covariance[0], found.uncertainty, found.counts, skies, known)


def make_covariance(weights: Weights, streams: Sequence[CovarianceStream]) -> Covariance:
    """The covariance for the configured spectra, with the distribution of χ²."""
    parts = np.mean([stream.parts for stream in streams], axis=0)
    of_noise: Floats | float = 0.0
    if (simulated := streams[0].simulated_noise) is not None:
        simulated.warn(weights.bands)
        parts[2], of_noise = simulated.covariance, simulated.uncertainty
    parts = (parts + parts.mT) / 2
    accuracy = joined_accuracy(streams, np.einsum("pbb->b", parts), of_noise)
    counts = joined_counts(streams, len(accuracy))
    unscaled = Covariance(parts, accuracy, counts, Goodness(weights.dof, 1, 1, 1, 0, 1))
    chi2 = Gls(weights, unscaled).estimates(np.concatenate([s.skies for s in streams])).chi2
    return Covariance(parts, accuracy, counts, Goodness.of(chi2, weights.dof))
