"""The true covariance of the `gls` band powers: W M Wᵀ where M is exact, and probes elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.gls import Covariance, Gls
from gaborcl._estimators.goodness import Goodness
from gaborcl._estimators.weights import Weights
from gaborcl._moments.linalg import outer
from gaborcl._moments.noise import Noise
from gaborcl._moments.probes import Probed, Prober, stream_count
from gaborcl._moments.signal import SignalCovariance, is_exact
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# An input that adds less than this to a band's error is left out of that band's probes.
_NEGLIGIBLE = 1e-4
# Skies that calibrate χ²: many for small patches, where its tail is long and they cost little.
_CALIBRATION_VALUES, _CALIBRATION_SKIES = 1.6e7, (128, 1024)


@dataclass(frozen=True)
class ProbeStream:
    """What one stream found: nothing where M is exact. `skies` is the C̃ of skies that calibrate χ²."""

    probed: Probed | None
    skies: Floats


def calibration_skies(values: float) -> int:
    """How many skies calibrate χ², if the patches of one hold so many values."""
    return int(np.clip(_CALIBRATION_VALUES / values, *_CALIBRATION_SKIES))


def _sampled(weights: Weights, noise: Noise, *, independent: bool) -> tuple[Floats, Floats]:
    """The noise part of the covariance from simulations, and the variance of its diagonal."""
    assert noise.samples is not None
    count, centred = len(noise.samples), noise.samples - noise.samples.mean(axis=0)
    values = np.einsum("kpd,bpd->kpb", centred, weights.reported, optimize=True)
    values = values if independent else values.sum(axis=1, keepdims=True)
    # The weights were fitted to these same simulations, and do a little worse on any others.
    share = (weights.precision * noise.covariance).sum(axis=(2, 3)).mean()
    free = min(share * max(1 - weights.bands.per_spectrum / len(weights.ells), 0) / count, 0.5)
    # The mean that is subtracted has an error of its own.
    factor = (1 + free) / (1 - free) * (1 + weights.noise.any() / count) / (count - 1)
    spread = (values**2).sum(axis=1).var(axis=0) * count * factor**2
    return factor * np.tensordot(values, values, ((0, 1), (0, 1))), spread


def probe_stream(
    simulator: Simulator, weights: Weights, noise: Noise, stream: int, *, independent: bool = False
) -> ProbeStream:
    """One of the survey's `stream_count` streams. With `independent`, the terms between patches are
    left out.
    """
    survey, probed = simulator.survey, None
    streams = stream_count(survey.nside, len(survey.patches))
    # The user's own noise maps come to an end.
    available = (
        len(noise.samples) if noise.samples is not None and any(simulator.stored_noise) else 10**9
    )
    if noise.samples is not None or not is_exact(survey):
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
    signal: SignalCovariance,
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
        assert signal.exact is not None
        parts = weights.reported[:, 0] @ signal.exact @ weights.reported[:, 0].T
        counts, uncertainty = np.zeros((2, bins), int), np.zeros(bins)
    parts = (parts + parts.mT) / 2
    accuracy = np.sqrt(uncertainty) / (2 * np.einsum("pbb->b", parts))
    unscaled = Covariance(parts, accuracy, counts, Goodness(weights.dof, 1, 1, 1, 0, 1))
    chi2 = Gls(weights, unscaled).estimates(np.concatenate([s.skies for s in streams])).chi2
    return Covariance(parts, accuracy, counts, Goodness.of(chi2, weights.dof))
