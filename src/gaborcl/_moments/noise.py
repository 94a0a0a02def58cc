"""The noise's mean and covariance, and both for white noise."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gaborcl._moments.linalg import outer, ratio
from gaborcl._moments.removal import template_removal
from gaborcl._moments.signal import SignalCovariance
from gaborcl._progress import progress
from gaborcl._simulation.basis import Matrices
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.fields import autos, field_of, pair_means
from gaborcl._survey.survey import Channel, PatchView, Survey
from gaborcl._survey.weights import term_factor
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class NoiseMaps:
    """The `coefficients` of noise simulations, and the `ends` of each input's run of them."""

    coefficients: Floats
    ends: Ints


@dataclass(frozen=True)
class Noise:
    """`mean` is what is subtracted from C̃: (patches, spectra, inputs). `power` is each map's own
    mean C̃: (patches, channels, components, inputs). `covariance` is M^N within each spectrum:
    (patches, spectra, inputs, inputs).

    From simulations it also has their C̃ as `samples` (count, patches, spectra × inputs), and for
    one patch of temperature ⟨ã ã*⟩ for each m as `modes` (channels, inputs, inputs). Simulations
    that are paired are kept as `maps`.
    """

    mean: Floats
    power: Floats
    covariance: Floats
    samples: Floats | None = None
    modes: Matrices | None = None
    maps: NoiseMaps | None = None


def _white_mean(view: PatchView, channel: Channel) -> Floats:
    """⟨C̃⟩ of white noise, before any removal: (spectra, inputs).

    Terms of unlike spin are uncorrelated. Only a term of spin 0 feels that QQ and UU differ.
    """
    survey = view.survey
    mean = np.zeros((len(survey.cl), len(survey.ells)))
    for component, s in zip(survey.components, autos(survey.stokes), strict=True):
        field, window_of = field_of(survey.stokes, component), view.windows(component).window_of
        level = view.noise_level(channel, field)
        for window in range(window_of.max() + 1):
            rows = window_of == window
            for spin, weight in view.terms(component, window).items():
                own = level
                if field.spin and not spin:
                    qq, qu, uu = channel.variance[field.noise_rows, view.index]
                    turn = np.exp(2j * np.angle(weight))
                    own = level + (turn * ((qq - uu) / 2 + 1j * qu)).real * view.transform.area
                factor = term_factor(field.spin, spin, survey.ells[rows])
                mean[s, rows] += view.coverage(weight, own) * factor**2
    return mean


def noise_scale(survey: Survey, power: Floats, reference: Floats) -> Floats:
    """By how much noise of mean `power` (channels, components, inputs) exceeds the `reference`, as
    it enters each spectrum: (spectra, inputs).
    """
    noisy = reference.any(axis=(1, 2))
    scale = np.abs(ratio(power, reference))[noisy].prod(axis=0) ** (1 / max(noisy.sum(), 1))
    return pair_means(survey.stokes, scale)


def _temperature_covariance(view: PatchView, coupling: Coupling, white: Floats) -> Floats:
    """M^N of TT, exact for white noise of any pattern, over the product of the means `white`."""
    survey, weights = view.survey, (view.weights("T"), view.windows("T").window_of)
    levels = [view.noise_level(channel, survey.fields[0]) for channel in survey.channels]
    xi = coupling.white_covariance(view.transform, weights, weights, levels)[0, -1]
    return np.asarray(xi * 2 / len(levels) / outer(np.sqrt(white[0] * white[-1])))


def analytic_noise(survey: Survey, signal: SignalCovariance) -> Noise:
    """The moments of white noise. The means are exact, and so is M^N of TT before any removal."""
    coupling, own = Coupling(survey.ells, survey.lmax), autos(survey.stokes)
    means, covariances = [], []
    relative: dict[Hashable, Floats] = {}
    for patch, group in enumerate(progress(signal.group_of, len(survey.patches), "noise, patch")):
        view, moments = survey.view(patch), signal.groups[group]
        white = np.array([_white_mean(view, channel) for channel in survey.channels])
        mean = white.copy()
        if white.any() and (removal := template_removal(view)) is not None:
            mean += [
                removal.white_change(channel.variance[:, view.index]) for channel in survey.channels
            ]
        covariance = moments.parts[2] * outer(noise_scale(survey, mean[:, own], moments.noise))
        if "I" in survey.stokes and white[:, 0].all() and not survey.footprint:
            even = not any(
                np.ptp(x) for x in (view.mask[0], *(c.variance[0] for c in survey.channels))
            )
            if (key := (group if even else None, None if even else patch)) not in relative:
                relative[key] = _temperature_covariance(view, coupling, white[:, 0])
            covariance[0] = relative[key] * outer(np.sqrt(np.abs(mean[0, 0] * mean[-1, 0])))
        means.append(mean)
        covariances.append(covariance)
    each = np.array(means)
    return Noise(each[:, 0] * (len(survey.channels) == 1), each[:, :, own], np.array(covariances))
