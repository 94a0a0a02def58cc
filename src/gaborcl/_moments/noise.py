"""The noise's mean and covariance: analytic, or from simulations (the paper's section 4.2)."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._moments.linalg import outer, ratio
from gaborcl._moments.removal import template_removal
from gaborcl._moments.signal import SignalCovariance
from gaborcl._progress import progress
from gaborcl._simulation.analysis import pair_power
from gaborcl._simulation.basis import Matrices
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.fields import autos, field_of, pair_means, pairs
from gaborcl._survey.rings import input_reach
from gaborcl._survey.survey import Channel, PatchView, Survey
from gaborcl._survey.weights import term_factor
from gaborcl._types import Floats


@dataclass(frozen=True)
class Noise:
    """`mean` is what is subtracted from C̃: (patches, spectra, inputs). `power` is each map's own
    mean C̃: (patches, channels, components, inputs). `covariance` is M^N within each spectrum:
    (patches, spectra, inputs, inputs).

    From simulations it also has their C̃ as `samples` (count, patches, spectra × inputs), and for
    one patch of temperature ⟨ã ã*⟩ for each m as `modes` (channels, inputs, inputs).
    """

    mean: Floats
    power: Floats
    covariance: Floats
    samples: Floats | None = None
    modes: Matrices | None = None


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
            mean += [removal.noise_change(channel) for channel in survey.channels]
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


def check_simulations(count: int, inputs: int) -> None:
    """Refuse, or warn of, too few simulations for the number of inputs."""
    if count < 2 * inputs:
        raise InputError(
            f"noise_covariance: {count} simulations are too few for {inputs} inputs. At least "
            f"{2 * inputs} are needed, and {20 * inputs} keep the errors within about 5%."
        )
    if count < 10 * inputs:
        log.warning(
            "noise_covariance: with %d simulations for %d inputs, errors where noise dominates "
            "may be %.0f%% larger than they need be. %d keep them within about 5%%.",
            *(count, inputs, 100 * inputs / count, 20 * inputs),
        )


@dataclass(frozen=True)
class NoiseBatch:
    """The `samples` of some simulations, with their sums of `Noise.power` and `Noise.modes`."""

    samples: Floats
    power: Floats
    modes: Matrices | None


def simulate_noise(simulator: Simulator, indices: range) -> NoiseBatch:
    """Simulate noise `indices` of the covariance's own stream."""
    survey, grid, samples = simulator.survey, simulator.basis.grid, []
    channels, inputs = len(survey.channels), len(survey.ells)
    power = np.zeros((len(survey.patches), channels, len(survey.components), inputs))
    modes = []
    if grid is not None and survey.stokes == "I" and len(survey.patches) == 1:
        reach = input_reach(survey.ells, grid.rings.theta)
        modes = [np.zeros((channels, *[(reach >= m).sum()] * 2)) for m in range(reach[-1] + 1)]
    for columns, filled in simulator.chunks(indices):
        maps, found = simulator.noises(columns, Stream.NOISE_COVARIANCE), []
        for patch, total in zip(simulator.analyser.patches(), power, strict=True):
            alms = patch.alms(maps)
            found.append(simulator.analyser.power(alms)[filled])
            for channel, alm in enumerate(alms):
                total[channel] += pair_power(survey, alm, alm)[autos(survey.stokes)].sum(axis=-1)
                for mode, parts in zip(modes, alm[0].view(maps.dtype), strict=False):
                    seen = parts[-mode.shape[1] :].astype(float)
                    mode[channel] += seen @ seen.T
        samples.append(np.stack(found, axis=1))
    return NoiseBatch(np.concatenate(samples), power, Matrices.of(modes) if modes else None)


def simulated_noise(survey: Survey, batches: Iterable[NoiseBatch]) -> Noise:
    """The moments that batches of simulations give."""
    parts, power, total, modes = [], np.zeros(()), np.zeros(()), None
    for batch in batches:
        parts.append(batch.samples)
        power, modes = power + batch.power, batch.modes
        total = total + (0 if modes is None else modes.values)
    samples = np.concatenate(parts)
    count, cross = len(samples), len(survey.channels) > 1
    by_input = samples.reshape(count, len(survey.patches), len(pairs(survey.stokes)), -1)
    mean = by_input.mean(axis=0)
    centred = np.moveaxis(by_input - mean, 0, -1)
    modes = None if modes is None else replace(modes, values=total / count)
    return Noise(
        mean * (not cross), power / count, centred @ centred.mT / (count - 1), samples, modes
    )
