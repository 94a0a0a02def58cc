"""The true covariance of every pair's band powers, and of the CMB's that they give together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._estimators.band_powers.pair_bands import PairCovariance
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.covariance.probes import control_bands, noise_maps
from gaborcl._moments.linalg import outer, unit_diagonal
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.probe_block import PARTS, Controls, ProbeBlock
from gaborcl._moments.probe_stream import (
    ACCURACY,
    ProbeStream,
    Request,
    joined_accuracy,
    joined_counts,
)
from gaborcl._simulation.simulate import Simulator
from gaborcl._types import Floats, Ints

# Bins that M₀ correlates by less than this count as independent. Far more elements would each add
# their chance, and a fit with the inverse would quote errors that are too small.
_NEGLIGIBLE_CORRELATION = 0.02
# For the same reason there are at least this many pairs of maps to each element of a row.
_PAIRS_PER_ELEMENT = 50
# A pair's error need be known only this many times less well than the CMB's.
_PAIRS_ROUGHER = 3.0
# The factors on neighbouring bins' covariance that are tried. With 0 it is a sum of squares.
_DAMPINGS = (*0.95 ** np.arange(60), 0.0)


@dataclass(frozen=True)
class CrossCovariance:
    """`pairs` is that of the pairs' band powers. `cmb` (bins, bins) is that of the CMB's, whole and
    without the priors' part. A model of format 2 has only the first.

    `accuracy` (bins,) and `pair_accuracy` (pairs, bins) are the uncertainty of each error, as a
    fraction of it, and `probes` the numbers of skies and noises behind them (2, bins).
    """

    pairs: PairCovariance
    cmb: Floats | None
    accuracy: Floats
    pair_accuracy: Floats
    probes: Ints


@dataclass(frozen=True)
class CrossStream:
    """One stream's share, with the `uncertainty` of the CMB's variances and then the pairs'."""

    blocks: Floats
    cmb: Floats
    uncertainty: Floats
    counts: Ints


def reach_in_bins(weights: Weights) -> int:
    """The largest distance between two bins that are correlated."""
    correlation = unit_diagonal(weights.guided_covariance(weights.reported).sum(axis=0))[0]
    bins = weights.bands.reported_count
    place = np.arange(len(correlation)) % bins
    distance = np.abs(place[:, None] - place)
    return min(max(int(distance[np.abs(correlation) > _NEGLIGIBLE_CORRELATION].max()), 1), bins - 1)


class _Readout:
    """The CMB's band powers and then the pairs', each over its rough error `sigma`."""

    def __init__(self, cross: PairWeights, to_cmb: Floats, sigma: Floats) -> None:
        self._cross, self.count = cross, len(sigma)
        self._sigma = sigma.astype(np.float32)[:, None]
        self._to_cmb = to_cmb.reshape(len(to_cmb), -1).astype(np.float32)

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        pairs = self._cross.of_patch(patch, spectra)
        powers = np.concatenate([self._to_cmb @ pairs, pairs])
        powers /= self._sigma
        return powers


def _banded(block: ProbeBlock, rows: Ints, reach: int) -> Floats:
    """`PairCovariance.blocks`, of the block's bands `rows` (pairs, bins)."""
    pairs, bins = rows.shape
    blocks = np.zeros((reach + 1, bins, pairs, pairs))
    recent: list[Floats] = []
    for b in reversed(range(bins)):
        samples = np.hstack([block.samples(part, rows[:, b]) for part in range(len(PARTS))])
        recent = [samples, *recent[:reach]]
        for k, later in enumerate(recent):
            blocks[k, b] = samples @ later.T
    return blocks


def cross_stream(
    simulator: Simulator,
    weights: Weights,
    noise: NoiseMoments,
    cross: PairWeights,
    to_cmb: Floats,
    number: int,
    *,
    independent: bool = False,
    accuracy: float = ACCURACY,
) -> CrossStream:
    """Stream `number` of `STREAMS`, for the fit `to_cmb` (CMB bins, pairs, bins)."""
    survey, pair_bands = simulator.survey, cross.pair_bands
    sky, (pairs, bins) = pair_bands.expected(survey.sky_spectra), cross.bias.shape
    levels = np.abs(pair_bands.noise) + np.abs(sky).max(axis=0) * 1e-6
    levels += np.abs(weights.expected).reshape(-1, bins).max(axis=0)
    pair_sigma = np.sqrt(levels[survey.pairing.first] * levels[survey.pairing.second])
    cmb_sigma, reach = weights.guided_errors, reach_in_bins(weights)
    sigma = np.concatenate([cmb_sigma, pair_sigma.ravel()])
    cmb, rows = np.arange(len(to_cmb)), len(to_cmb) + np.arange(pairs * bins).reshape(pairs, bins)
    # Only the CMB's variances are corrected for a block's chance power. The pairs' must keep the
    # proportions in which the foregrounds cancel.
    sky_mean, noise_mean = (np.tensordot(to_cmb, x) / cmb_sigma for x in (sky, cross.bias))
    request = Request(
        _Readout(cross, to_cmb, sigma),
        accuracy * np.where(np.arange(len(sigma)) < len(cmb), 1, _PAIRS_ROUGHER),
        Controls(control_bands(weights.bands), (sky_mean, noise_mean)),
        noise_maps=noise_maps(simulator, noise),
        independent=independent,
        least_pairs=_PAIRS_PER_ELEMENT * pairs * min(2 * reach + 1, bins),
    )

    def summary(block: ProbeBlock, factors: Floats) -> tuple[Floats, ...]:
        parts = block.parts(cmb) * outer(np.sqrt(factors[:, cmb]))
        return _banded(block, rows, reach), parts.sum(axis=0)

    found = ProbeStream(simulator, request, number).run(summary, spectra=0)
    blocks, cmb_covariance = found.covariance
    for k, block_row in enumerate(blocks):
        block_row[: bins - k] *= outer(pair_sigma.T[: bins - k], pair_sigma.T[k:])
    return CrossStream(
        blocks,
        cmb_covariance * outer(cmb_sigma),
        found.uncertainty * sigma**4,
        found.counts,
    )


def _definite(blocks: Floats) -> PairCovariance:
    """Cutting off the distant bins can leave a matrix that is not positive definite. The nearer
    ones are then damped until it is.
    """
    lags = np.arange(len(blocks))[:, None, None, None]
    for damping in _DAMPINGS:
        damped = PairCovariance(blocks * damping**lags)
        if damped.is_definite:
            break
    else:
        raise InputError(
            "The simulated band powers of the pairs of channels have no usable covariance. Check "
            "that every channel has signal or noise in every bin."
        )
    if damping < 1:
        log.warning(
            "To keep the covariance of the pairs of channels positive definite, that between "
            "neighbouring bins is multiplied by %.2g. The CMB's errors are not changed.",
            damping,
        )
    return damped


def make_cross_covariance(streams: Sequence[CrossStream]) -> CrossCovariance:
    """The mean of the streams."""
    pairs = _definite(np.mean([stream.blocks for stream in streams], axis=0))
    cmb = np.mean([stream.cmb for stream in streams], axis=0)
    variances = np.concatenate([cmb.diagonal(), pairs.variances.ravel()])
    accuracy = joined_accuracy(streams, variances)
    return CrossCovariance(
        pairs,
        cmb,
        accuracy[: len(cmb)],
        accuracy[len(cmb) :].reshape(pairs.variances.shape),
        joined_counts(streams, len(cmb)),
    )
