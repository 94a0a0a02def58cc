"""The noise's mean and covariance, and both for noise that has a formula."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._analysis.basis import Matrices
from gaborcl._moments.linalg import outer, ratio
from gaborcl._moments.removal import removal_bytes
from gaborcl._moments.response import PatchResponse
from gaborcl._moments.signal import SignalCovariance
from gaborcl._progress import progress
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.combined import growth_of_sum
from gaborcl._survey.fields import autos, geometric_means
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.sources.coloured import ColouredNoise
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class NoiseMaps:
    """The `coefficients` of noise simulations, and the `ends` of each input's run of them."""

    coefficients: Floats
    ends: Ints


@dataclass(frozen=True)
class NoiseMoments:
    """`mean` is what is subtracted from C̃: (patches, spectra, inputs). `power` is each map's own
    mean C̃: (patches, channels, components, inputs). `covariance` is M^N within each spectrum:
    (patches, spectra, inputs, inputs). In a joint survey those three are of the common channel.
    `by_channel` is the mean C̃ of each real channel's noise: (patches, channels, spectra, inputs).

    From simulations it also has their C̃ as `samples` (count, patches, pairs, inputs), and for one
    patch of temperature ⟨ã ã*⟩ for each m as `modes` (channels, inputs, inputs). Some may be kept
    as `maps`.
    """

    mean: Floats
    power: Floats
    covariance: Floats
    by_channel: Floats
    samples: Floats | None = None
    modes: Matrices | None = None
    maps: NoiseMaps | None = None

    @property
    def simulations(self) -> int:
        return 0 if self.samples is None else len(self.samples)


def noise_scale(survey: Survey, power: Floats, reference: Floats) -> Floats:
    """By how much noise of mean `power` (channels, components, inputs) exceeds the `reference`, as
    it enters each spectrum: (spectra, inputs).
    """
    noisy = reference.any(axis=(1, 2))
    scale = np.abs(ratio(power, reference))[noisy].prod(axis=0) ** (1 / max(noisy.sum(), 1))
    return geometric_means(survey.stokes, scale)


def _temperature_covariance(view: PatchView, coupling: Coupling, white: Floats) -> Floats:
    """M^N of TT, exact for white noise of any pattern, over the product of the means `white`."""
    survey, weights = view.survey, (view.weights("T"), view.windows("T").window_of)
    levels = [view.noise_level(channel, survey.fields[0]) for channel in survey.channels]
    xi = coupling.white_covariance(view.transform, weights, weights, levels)
    covariance = survey.pairing.noise_noise(xi)
    return covariance / outer(survey.pairing.noise_level(white))


def noise_means(survey: Survey, coupling: Coupling | None = None) -> Floats:
    """⟨C̃⟩ of each channel's own noise, which is exact: (patches, channels, spectra, inputs)."""
    coupling, means = coupling or Coupling(survey.ells, survey.lmax), []
    for patch in progress(range(len(survey.patches)), len(survey.patches), "noise, patch"):
        response = PatchResponse(survey.view(patch), coupling)
        means.append([channel.noise.mean(response)[0, 0] for channel in survey.channels])
    return np.array(means)


def analytic_noise(
    survey: Survey, signal: SignalCovariance, filtered_means: Floats | None = None
) -> NoiseMoments:
    """The moments of noise that has a formula. The means are exact, unless a filter has others. For
    white noise, so is M^N of TT on a disc, before any removal.
    """
    coupling, pairing = Coupling(survey.ells, survey.lmax), survey.pairing
    means = noise_means(survey, coupling) if filtered_means is None else filtered_means
    powers, covariances = means[:, :, autos(survey.stokes)], []
    relative: dict[Hashable, Floats] = {}
    for patch, (group, power) in enumerate(zip(signal.group_of, powers, strict=True)):
        moments = signal.groups[group]
        covariance = moments.parts[2] * outer(noise_scale(survey, power, moments.noise))
        if "I" in survey.stokes and power[:, 0].all() and not survey.footprint:
            view = survey.view(patch)
            maps = (view.mask[0], *(channel.variance[0] for channel in survey.channels))
            # Patches with the same windows, and nothing uneven, are alike.
            key = ("patch", patch) if any(np.ptp(x) for x in maps) else ("group", group)
            if key not in relative:
                response = PatchResponse(view, coupling)
                white = np.array([response.before_removal(c.variance)[0] for c in survey.channels])
                relative[key] = _temperature_covariance(view, coupling, white)
            covariance[0] = relative[key] * outer(pairing.noise_level(power[:, 0]))
        covariances.append(covariance)
    bias = np.array([np.tensordot(pairing.shares, pairing.noise_bias(mean), 1) for mean in means])
    return NoiseMoments(bias, powers, np.array(covariances), means)


def of_common_channel(
    survey: Survey,
    common: NoiseMoments,
    own: NoiseMoments,
    kept: tuple[Floats, Floats] | tuple[float, float] = (1.0, 1.0),
) -> NoiseMoments:
    """A joint survey's moments, from the analytic ones of its `common` channel.

    That channel knows only each noise's level and stated spectrum. What the channels' `own` means
    have beyond those scales it, input by input. So do filters, which have `kept` a share of the sky
    in each channel (channels, T E B, inputs), and another in the common one (T E B, inputs).
    """
    stated = tuple(
        replace(x, noise=ColouredNoise(x.noise.power_over_white(survey.lmax), variance=x.variance))
        for x in survey.channels
    )
    known = noise_means(replace(survey, channels=stated)).sum(axis=0)
    beyond = ratio(own.by_channel.sum(axis=0), known)[:, autos(survey.stokes)]
    in_each, in_common = kept
    growth = in_common * growth_of_sum(survey, beyond / in_each)
    in_spectra = geometric_means(survey.stokes, growth)
    return replace(
        own,
        mean=common.mean * in_spectra,
        power=common.power * growth,
        covariance=common.covariance * outer(in_spectra),
    )


def analytic_noise_bytes(sizes: Sizes) -> float:
    coupling = 50 * sizes.lmax**2
    return sizes.view_bytes + removal_bytes(sizes) + coupling + 3 * sizes.block_bytes
