"""The noise part of the band powers' covariance, from the simulations that also gave Ñ."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.band_powers.weights import GlsReadout, Weights, blockwise
from gaborcl._estimators.covariance.overfit import overfit
from gaborcl._estimators.results.checks import FALSE_ALARM, named_bins
from gaborcl._moments.between_maps import powers_between
from gaborcl._moments.linalg import outer
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.probe_block import ProbeBlock
from gaborcl._survey.bands import Bands
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats

_BATCH_VALUES = 2**21
_NOISE = 2


@dataclass(frozen=True)
class NoisePart:
    """The `covariance` (bins, bins), with that of Ñ, and the `uncertainty` of its diagonal as a
    variance. From pairs, it also has the simulations' own `scatter` over what the pairs give, and
    the σ that chance leaves in the logarithm of that.
    """

    covariance: Floats
    uncertainty: Floats
    scatter: Floats | None = None
    scatter_sigma: Floats | None = None

    def warn(self, bands: Bands) -> None:
        """Pairs give the scatter of Gaussian noise, so any other is a sign that it is not."""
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
                "from their pairs are too small there. Use noise_covariance_from: scatter, with "
                "more simulations.",
                named_bins(bands, wrong, [f"{x:.2f} times" for x in self.scatter]),
            )


def _from_scatter(weights: Weights, every: Floats, *, independent: bool) -> NoisePart:
    count = len(every)
    mean = every.mean(axis=0)
    values = []
    for samples in np.array_split(every, every.size // _BATCH_VALUES + 1):
        # The weights and the mean were fitted to these same simulations, and would do a little
        # worse on others. So each counts as it would if it had been left out of both.
        centred = np.moveaxis(samples - mean, 0, -1) * count / (count - 1)
        residuals = centred - weights.response @ np.tensordot(weights.matrix, centred)
        leverage = (residuals * blockwise(weights.precision, residuals)).sum(axis=1, keepdims=True)
        by_patch = weights.reported.transpose(1, 0, 2) @ centred
        by_patch /= np.maximum(1 - leverage / (count * len(weights.bands.cl)), 0.1)
        values.append(by_patch if independent else by_patch.sum(axis=0, keepdims=True))
    powers = np.concatenate(values, axis=-1)
    uncertainty = (powers**2).sum(axis=0).var(axis=-1) / count
    return NoisePart((powers @ powers.mT).sum(axis=0) / count, uncertainty)


def _from_pairs(
    pairing: Pairing, weights: Weights, noise: NoiseMoments, *, independent: bool
) -> NoisePart:
    maps, samples = noise.maps, noise.samples
    assert maps is not None and samples is not None
    sigma, patches = weights.guided_errors, np.arange(samples.shape[1])
    scaled = weights.reported / sigma[:, None, None]
    covariance, spread = np.zeros((len(sigma), len(sigma))), np.zeros(len(sigma))
    variance, third = np.zeros((2, len(sigma)))
    for group in np.split(patches, len(patches) if independent else 1):
        chosen = slice(group[0], group[-1] + 1)
        readout = GlsReadout(pairing, scaled[:, chosen])
        powers = powers_between(pairing, maps.ends, [maps.coefficients[:, chosen]], readout)
        block = ProbeBlock(powers, skies=0)
        uncertainty = block.assess()[2]
        covariance += block.parts()[_NOISE]
        # Patches that overlap may err together.
        spread += np.sqrt(uncertainty.at(*block.sizes))
        third += uncertainty.per_map[1]
        variance += np.tensordot(samples[:, chosen], scaled[:, chosen], ((1, 2), (1, 2))).var(
            0, ddof=1
        )
    count, gaussian = len(samples), np.maximum(covariance.diagonal(), 1e-300)
    # A band of few modes has long tails, whose fourth cumulant 48 tr(QC)⁴ the pairs also give.
    kurtosis = 1.5 * third / gaussian**2
    scatter_sigma = np.sqrt((2 + kurtosis) / (count - 1)) / 2
    # Ñ is the mean of the same simulations, and has 1/count of their variance.
    widening = 1 + 1 / count if pairing.autos else 1
    log_growth = overfit(pairing, weights, noise)
    scale = sigma * np.sqrt(widening * np.exp(log_growth))
    # That growth is as uncertain as it is large, and count²/2 pairs know a variance to 2/count.
    of_growth = gaussian**2 * (log_growth**2 + (2 / count) ** 2)
    return NoisePart(
        covariance * outer(scale),
        (spread**2 + of_growth) * scale**4,
        np.sqrt(np.maximum(variance, 1e-300) / gaussian),
        scatter_sigma,
    )


def noise_part(
    pairing: Pairing, weights: Weights, noise: NoiseMoments, *, independent: bool
) -> NoisePart:
    """From the pairs of the simulations if those were kept, and else from their scatter."""
    assert noise.samples is not None
    if noise.maps is None:
        return _from_scatter(weights, noise.samples, independent=independent)
    return _from_pairs(pairing, weights, noise, independent=independent)
