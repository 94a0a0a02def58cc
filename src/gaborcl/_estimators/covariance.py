"""The true covariance of the `gls` band powers: W M Wᵀ where M is exact, and probes elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.gls import Covariance, Gls
from gaborcl._estimators.goodness import Goodness
from gaborcl._estimators.weights import Weights, blockwise
from gaborcl._moments.linalg import outer
from gaborcl._moments.noise import Noise
from gaborcl._moments.probes import Probed, Prober, stream_count
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# An input that adds less than this to a band's error is left out of that band's probes.
_NEGLIGIBLE = 1e-4
_BATCH_VALUES = 2**21
# Skies that calibrate χ²: many for small patches, where its tail is long and they cost little.
_CALIBRATION_VALUES, _CALIBRATION_SKIES = 1.6e7, (128, 1024)


@dataclass(frozen=True)
class ProbeStream:
    """What one stream `probed`, if M is not exact, and the C̃ of `skies` that calibrate χ²."""

    probed: Probed | None
    skies: Floats


def calibration_skies(values: float) -> int:
    """How many skies calibrate χ², if the patches of one hold so many values."""
    return int(np.clip(_CALIBRATION_VALUES / values, *_CALIBRATION_SKIES))


def _sampled(weights: Weights, noise: Noise, *, independent: bool) -> tuple[Floats, Floats]:
    """The noise part of the covariance from simulations, and the variance of its diagonal."""
    assert noise.samples is not None
    count, mean, values = len(noise.samples), noise.samples.mean(axis=0), []
    for samples in np.array_split(noise.samples, noise.samples.size // _BATCH_VALUES + 1):
        # The weights and the mean were fitted to these same simulations, and would do a little
        # worse on others. So each counts as it would if it had been left out of both.
        centred = np.moveaxis(samples - mean, 0, -1) * count / (count - 1)
        residuals = centred - weights.response @ np.tensordot(weights.matrix, centred)
        leverage = (residuals * blockwise(weights.precision, residuals)).sum(axis=1, keepdims=True)
        own = weights.reported.transpose(1, 0, 2) @ centred
        own /= np.maximum(1 - leverage / (count * len(weights.bands.cl)), 0.1)
        values.append(own if independent else own.sum(axis=0, keepdims=True))
    every = np.concatenate(values, axis=-1)
    spread = (every**2).sum(axis=0).var(axis=-1) / count
    return (every @ every.mT).sum(axis=0) / count, spread


def probe_stream(
    simulator: Simulator, weights: Weights, noise: Noise, stream: int, *, independent: bool = False
) -> ProbeStream:
    """One of the survey's `stream_count` streams. With `independent`, the terms between patches are
    left out.
    """
    survey, probed = simulator.survey, None
    streams = stream_count(survey.nside)
    # The user's own noise maps come to an end.
    available = (
        len(noise.samples) if noise.samples is not None and any(simulator.stored_noise) else 10**9
    )
    if weights.exact is None:
        sigma = np.sqrt(weights.guided_covariance(weights.reported).sum(axis=0).diagonal())
        scaled = weights.reported / sigma[:, None, None]
        scaled[np.abs(scaled) * weights.sigma < _NEGLIGIBLE / np.sqrt(len(survey.patches))] = 0
        known = None
        if noise.samples is not None:
            known = _sampled(weights, noise, independent=independent)[0].diagonal() / sigma**2
        found = Prober(simulator, scaled, independent=independent).run(
            stream, streams, known, available
        )
        probed = Probed(found.parts * outer(sigma), found.uncertainty * sigma**4, found.counts)
    share = min(calibration_skies(_values(survey)), available) // streams
    indices, skies = range(stream * share, (stream + 1) * share), []
    for start in range(0, share, simulator.chunk):
        columns = indices[start : start + simulator.chunk]
        maps = simulator.skies(columns, Stream.CALIBRATION_SKY)
        simulator.add_noise(maps, columns, Stream.CALIBRATION_NOISE)
        skies.append(simulator.analyser.pseudo_cl(maps))
    return ProbeStream(probed, np.concatenate(skies))


def _values(survey: Survey) -> int:
    return len(survey.pixels) * len(survey.stokes) * len(survey.channels)


def make_covariance(
    weights: Weights,
    noise: Noise,
    streams: Sequence[ProbeStream],
    *,
    independent: bool = False,
) -> Covariance:
    """The covariance for the configured spectra, with the distribution of χ²."""
    bins = len(weights.bands.reported)
    if probed := [stream.probed for stream in streams if stream.probed is not None]:
        parts, counts = np.mean([p.parts for p in probed], 0), np.sum([p.counts for p in probed], 0)
        uncertainty = np.sum([p.uncertainty for p in probed], axis=0) / len(probed) ** 2
        if noise.samples is not None:
            parts[2], spread = _sampled(weights, noise, independent=independent)
            uncertainty += spread
    else:
        assert weights.exact is not None
        parts = weights.exact
        counts, uncertainty = np.zeros((2, bins), int), np.zeros(bins)
    parts = (parts + parts.mT) / 2
    accuracy = np.sqrt(uncertainty) / (2 * np.einsum("pbb->b", parts))
    unscaled = Covariance(parts, accuracy, counts, Goodness(weights.dof, 1, 1, 1, 0, 1))
    chi2 = Gls(weights, unscaled).estimates(np.concatenate([s.skies for s in streams])).chi2
    return Covariance(parts, accuracy, counts, Goodness.of(chi2, weights.dof))
