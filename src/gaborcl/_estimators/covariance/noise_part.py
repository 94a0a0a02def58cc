"""The noise part of the band powers' covariance, from the simulations that also gave Ñ."""

from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.band_powers.weights import Weights, blockwise
from gaborcl._estimators.covariance.overfit import overfit
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.results.checks import FALSE_ALARM, named_bins
from gaborcl._moments.between_maps import powers_between
from gaborcl._moments.linalg import outer
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.probe_block import ProbeBlock
from gaborcl._survey.bands import Bands
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

_BATCH_VALUES = 2**21
_NOISE = 2
# The band powers between the kept maps may take so many bytes.
_MOST_BYTES = 1e9


@dataclass(frozen=True)
class NoisePart:
    """The `covariance` (bins, bins) of the CMB's bins, with that of Ñ; the `uncertainty` of its
    diagonal as a variance; and the pairs' `blocks`. From kept maps, it also has the simulations'
    own `scatter` over what their probes give, and the σ that chance leaves in its logarithm.
    """

    covariance: Floats
    uncertainty: Floats
    blocks: Floats
    scatter: Floats | None = None
    scatter_sigma: Floats | None = None

    @property
    def variances(self) -> Floats:
        """Of every row of the readout."""
        of_pairs = PairCovariance(self.blocks).variances
        return np.concatenate([self.covariance.diagonal(), of_pairs.ravel()])

    def warn(self, bands: Bands) -> None:
        """Probes give the scatter of Gaussian noise, so any other is a sign that it is not."""
        if self.scatter is None or self.scatter_sigma is None:
            return
        pulls = np.log(self.scatter) / self.scatter_sigma
        # Bins are looked at one by one and, since a varying level moves them all, together.
        limit = NormalDist().inv_cdf(1 - FALSE_ALARM / (4 * len(pulls)))
        wrong = pulls > limit
        if not wrong.any() and pulls.mean() > max(1, 1.5 * limit / np.sqrt(len(pulls))):
            wrong = pulls > 1
        if wrong.any():
            log.warning(
                "The noise simulations scatter more than Gaussian noise would in %s, so the errors "
                "from their pairs are too small there. For one pair of channels, use "
                "noise_covariance_from: scatter, with more simulations.",
                named_bins(bands, wrong, [f"{x:.2f} times" for x in self.scatter]),
            )


def _departures(readout: BandReadout, samples: Floats, patches: Ints) -> Floats:
    """The rows (rows, simulations) that some patches' `samples` give, less their mean."""
    powers = np.zeros((readout.count, len(samples)))
    for patch in patches:
        powers += readout.of_patch(patch, np.moveaxis(samples[:, patch], 0, -1))
    return powers - powers.mean(axis=1, keepdims=True)


def _from_scatter(
    pairing: Pairing, weights: Weights, samples: Floats, readout: BandReadout, groups: list[Ints]
) -> NoisePart:
    every, count = pairing.averaged(samples), len(samples)
    mean = every.mean(axis=0)
    values = []
    for some in np.array_split(every, every.size // _BATCH_VALUES + 1):
        # The weights and the mean were fitted to these same simulations, and would do a little
        # worse on others. Leaving one out of both divides its residual by 1 − its leverage.
        centred = np.moveaxis(some - mean, 0, -1) * count / (count - 1)
        residuals = centred - weights.response @ np.tensordot(weights.matrix, centred)
        leverage = (residuals * blockwise(weights.precision, residuals)).sum(axis=1, keepdims=True)
        by_patch = weights.reported.transpose(1, 0, 2) @ centred
        by_patch /= np.maximum(1 - leverage / (count * len(weights.bands.cl)), 0.1)
        values.append([by_patch[group].sum(axis=0) for group in groups])
    powers = np.concatenate(values, axis=-1)
    uncertainty = (powers**2).sum(axis=0).var(axis=-1) / count
    departures = np.hstack([_departures(readout, samples, group) for group in groups])
    blocks = readout.blocks(departures.__getitem__) / (count - 1)
    return NoisePart((powers @ powers.mT).sum(axis=0) / count, uncertainty, blocks)


def _from_probes(
    survey: Survey, weights: Weights, noise: NoiseMoments, readout: BandReadout, groups: list[Ints]
) -> NoisePart:
    maps, samples, cmb, pairing = noise.maps, noise.samples, readout.cmb_rows, survey.pairing
    assert maps is not None and samples is not None
    kept = maps.coefficients[: int(np.sqrt(_MOST_BYTES / (4 * readout.count)))]
    covariance, blocks = np.zeros((len(cmb), len(cmb))), np.zeros(())
    spread, variance, third = np.zeros((3, len(cmb)))
    for group in groups:
        coefficients = kept[:, group[0] : group[-1] + 1]
        powers = powers_between(pairing, maps.ends, [coefficients], readout.from_patch(group[0]))
        of_cmb = ProbeBlock(powers[: len(cmb)], skies=0)
        uncertainty = of_cmb.assess()[2]
        covariance += of_cmb.parts()[_NOISE]
        blocks = blocks + readout.blocks(partial(ProbeBlock(powers, skies=0).samples, _NOISE))
        # Patches that overlap may err together.
        spread += np.sqrt(uncertainty.at(*of_cmb.sizes))
        third += uncertainty.per_map[1]
        variance += _departures(readout, samples, group)[cmb].var(axis=1, ddof=1)
    count, gaussian = len(samples), np.maximum(covariance.diagonal(), 1e-300)
    # A band of few modes has long tails, whose fourth cumulant 48 tr(QC)⁴ the probes also give.
    kurtosis = 1.5 * third / gaussian**2
    scatter_sigma = np.sqrt((2 + kurtosis) / (count - 1)) / 2
    # Ñ is the mean of the same simulations, and has 1/count of their variance.
    widening = 1 + 1 / count if pairing.autos else 1
    # The weights of a joint survey take only the mean power of its simulations.
    log_growth = np.zeros(len(cmb)) if survey.joint else overfit(pairing, weights, noise)
    scale = readout.sigma[cmb] * np.sqrt(widening * np.exp(log_growth))
    # That growth is as uncertain as it is large, and count²/2 probes know a variance to 2/count.
    of_growth = gaussian**2 * (log_growth**2 + (2 / count) ** 2)
    return NoisePart(
        covariance * outer(scale),
        (spread**2 + of_growth) * scale**4,
        blocks * widening,
        np.sqrt(np.maximum(variance, 1e-300) / gaussian),
        scatter_sigma,
    )


def noise_part(
    survey: Survey,
    weights: Weights,
    noise: NoiseMoments,
    readout: BandReadout,
    *,
    independent: bool,
) -> NoisePart:
    """From the probes between the simulations if those were kept, and else from their scatter."""
    assert noise.samples is not None
    patches = np.arange(len(survey.patches))
    groups = np.split(patches, len(patches) if independent else 1)
    if noise.maps is None:
        return _from_scatter(survey.pairing, weights, noise.samples, readout, groups)
    return _from_probes(survey, weights, noise, readout, groups)
