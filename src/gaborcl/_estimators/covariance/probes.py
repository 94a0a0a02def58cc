"""The true covariance of `gls`, from probes: the band powers between simulated maps.

Two other sources can take the place of some of its parts: W M Wᵀ where a disc's M is exact, and the
noise's own simulations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from gaborcl._estimators.average.fit import AverageFit
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.covariance.noise_part import NoisePart, noise_part
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._moments.linalg import outer
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.probe_block import PARTS, Controls, ProbeBlock
from gaborcl._moments.probe_stream import ACCURACY, STREAMS, ProbeStream, Request, Sampled
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import autos
from gaborcl._types import Floats, Ints

# Skies that calibrate χ²: many for small patches, where its tail is long and they cost little.
_CALIBRATION_VALUES, _CALIBRATION_SKIES = 1.6e7, (128, 1024)
# A pair's error need be known only this many times less well than the CMB's.
_PAIRS_ROUGHER = 3.0


@dataclass(frozen=True)
class CovarianceStream:
    """One stream's `parts` (3, bins, bins) for the CMB; the `uncertainty` of their sum's diagonal,
    as a variance; its `counts` of skies and noises; its `blocks` for the pairs, if they have rows;
    and the C̃ of any `skies` that calibrate χ². The part of any `simulated_noise` is the same in
    every stream, and is in neither `parts` nor `blocks`. `of_mean` is as in `Covariance`.
    """

    parts: Floats
    uncertainty: Floats
    counts: Ints
    blocks: Floats
    skies: Floats
    simulated_noise: NoisePart | None = None
    of_mean: Floats | None = None


def calibration_skies(values: float) -> int:
    """How many skies calibrate χ², if the patches of one hold so many values."""
    return int(np.clip(_CALIBRATION_VALUES / values, *_CALIBRATION_SKIES))


def least_probes(pairs: int, bins: int, reach: int) -> int:
    """A fit with the inverse of the pairs' covariance needs 50 to each element of a row."""
    return 50 * pairs * min(2 * reach + 1, bins)


def _control_bands(bands: Bands) -> Ints:
    """`Controls.bands` of the reported bins: each one, and TT, EE and BB in its range of ℓ."""
    every = np.arange(len(bands.reported))
    in_range = every % bands.reported_count
    others = [spectrum * bands.reported_count + in_range for spectrum in autos(bands.stokes)]
    return np.transpose([every, *others])


def _calibration_spectra(
    simulator: Simulator, readout: BandReadout, number: int, skies: range
) -> list[Floats]:
    """C̃ (patches, pairs, inputs) of each of some skies of a stream, with its noise."""
    found: list[Floats] = []
    for start in skies[:: simulator.chunk]:
        columns = [k * STREAMS + number for k in range(start, skies.stop)[: simulator.chunk]]
        maps = simulator.skies(columns, Stream.CALIBRATION_SKY)
        maps = simulator.observed(maps, columns, Stream.CALIBRATION_NOISE)
        found.extend(readout.pair_weights.with_noise(simulator.analyser.measured_spectra(maps)))
    return found


def _sampled(
    simulator: Simulator, readout: BandReadout, request: Request, number: int, skies: int
) -> Sampled:
    """One stream's parts and blocks in µK⁴, with the spectra of up to so many `skies`."""
    cmb = readout.cmb_rows

    def summary(block: ProbeBlock, factors: Floats) -> tuple[Floats, ...]:
        def samples(rows: Ints) -> Floats:
            return np.hstack([block.samples(part, rows) for part in range(len(PARTS))])

        # Only the CMB's variances are corrected for a block's chance power. The pairs' must keep
        # the proportions in which the foregrounds cancel.
        parts = block.parts(cmb) * outer(np.sqrt(factors[:, cmb]))
        return readout.in_units(parts), readout.blocks(samples)

    return ProbeStream(simulator, request, number).run(summary, skies)


def _with_doubts(
    stream: CovarianceStream, readout: BandReadout, doubts: dict[int, Floats]
) -> CovarianceStream:
    """With the uncertainty of the mean C̃. By the part that they join, `doubts` are as those of a
    `FilterResponse`.
    """
    added, blocks = np.zeros_like(stream.parts), stream.blocks.copy()
    for part, samples in doubts.items():
        if not len(samples):
            continue
        by_patch = np.moveaxis(samples, 0, -1).astype(float)
        rows = np.sum([readout.of_patch(patch, x) for patch, x in enumerate(by_patch)], axis=0)
        added[part] = readout.in_units(rows[readout.cmb_rows] @ rows[readout.cmb_rows].T)
        blocks += readout.blocks(rows.__getitem__)
    of_mean = np.einsum("pbb->b", added)
    return replace(stream, parts=stream.parts + added, blocks=blocks, of_mean=of_mean)


def covariance_stream(
    simulator: Simulator,
    weights: Weights,
    noise: NoiseMoments,
    readout: BandReadout,
    number: int,
    *,
    independent: bool = False,
    accuracy: float = ACCURACY,
    filtering: FilterResponse | None = None,
) -> CovarianceStream:
    """Stream `number` of `STREAMS`. With `independent`, the terms between patches are left out."""
    survey, noise_maps = simulator.survey, simulator.noise_maps(noise.simulations)
    (pairs, bins), cmb = readout.pair_rows.shape, readout.cmb_rows
    # A joint fit calibrates its own χ², and the disc's formula knows only one channel.
    wanted = 0 if survey.joint else min(calibration_skies(prod(simulator.shape)), noise_maps)
    exact = None if survey.joint else weights.exact
    if exact is not None:
        exact = exact * np.array([1, 1, survey.split_excess[0]])[:, None, None]
    known = None
    if noise.simulations:
        known = noise_part(survey, weights, noise, readout, independent=independent)
    blocks, uncertainty, counts, skies = np.zeros(0), np.zeros(len(cmb)), np.zeros(2, int), []
    if pairs or exact is None:
        sky_mean, noise_mean = readout.means
        # A filtered sky's mean is known no better than these skies would tell it.
        means = (None if filtering else sky_mean, None if known else noise_mean)
        request = Request(
            readout,
            accuracy * np.where(np.arange(readout.count) < len(cmb), 1, _PAIRS_ROUGHER),
            Controls(_control_bands(weights.bands), means),
            known.variances / readout.sigma**2 if known else None,
            noise_maps,
            independent,
            least_probes=least_probes(pairs, bins, readout.reach),
            sky_maps=simulator.sky_maps,
        )
        # The probes have no splits, so their sums cannot stand for skies that do.
        reused = 0 if survey.has_splits else wanted // STREAMS
        found = _sampled(simulator, readout, request, number, reused)
        (parts, blocks), skies = found.covariance, found.spectra
        if exact is None:
            uncertainty, counts = (found.uncertainty * readout.sigma**4)[cmb], found.counts
    skies += _calibration_spectra(simulator, readout, number, range(len(skies), wanted // STREAMS))
    parts = parts if exact is None else exact
    stream = CovarianceStream(parts, uncertainty, counts, blocks, np.array(skies), known)
    if filtering is None:
        return stream
    doubts = {0: filtering.sky_doubts} | ({} if known else {2: filtering.noise_doubts})
    return _with_doubts(stream, readout, doubts)


def make_covariance(
    weights: Weights, pair_weights: PairWeights, streams: Sequence[CovarianceStream]
) -> Covariance:
    """The mean of the streams, with the distribution of χ² that their skies show."""
    parts = np.mean([stream.parts for stream in streams], axis=0)
    blocks = np.mean([stream.blocks for stream in streams], axis=0)
    uncertainty = np.mean([stream.uncertainty for stream in streams], axis=0) / len(streams)
    if (simulated := streams[0].simulated_noise) is not None:
        simulated.warn(weights.bands)
        parts[2] = simulated.covariance
        blocks += simulated.blocks
        uncertainty += simulated.uncertainty
    parts = (parts + parts.mT) / 2
    # An error is known twice as well as its variance.
    accuracy = np.sqrt(uncertainty) / (2 * np.einsum("pbb->b", parts))
    counts = np.sum([stream.counts for stream in streams], axis=0)
    pairs = PairCovariance(blocks).made_definite() if blocks.size else None
    probes = counts[:, None].repeat(len(accuracy), 1)
    covariance = Covariance(parts, pairs, accuracy, probes, None, streams[0].of_mean)
    skies = np.concatenate([stream.skies for stream in streams])
    if not len(skies):
        return covariance
    unscaled = replace(covariance, goodness=Goodness(weights.dof, 1, 1, 1, 0, 1))
    chi2 = AverageFit(weights, pair_weights, unscaled).fits(pair_weights.powers(skies), skies).chi2
    return replace(covariance, goodness=Goodness.of(chi2, weights.dof))
