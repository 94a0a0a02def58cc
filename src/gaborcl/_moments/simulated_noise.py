"""The noise's mean and covariance from simulations: from their scatter, as in the paper's section
4.2, or from the cross-spectra of their pairs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._analysis.analyser import pair_power
from gaborcl._analysis.basis import Matrices
from gaborcl._errors import InputError, log
from gaborcl._moments.between_maps import Coefficients, Gram, tiles
from gaborcl._moments.linalg import map_eigenvalues, outer
from gaborcl._moments.noise import NoiseMaps, NoiseMoments
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.fields import autos
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.rings import input_reach
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# Only so many simulations are kept. They give each error to 0.3% or so.
MOST_KEPT = 512
_LEAST_KEPT = 10
# The joint fit also takes the distribution of its χ² from them.
_LEAST_JOINT = 32
# A mean map is a fixed pattern if its power is this many σ above chance.
_PATTERN_SIGMAS = 5.0


def check_simulations(
    count: int, inputs: int, *, keep_maps: bool = False, joint: bool = False
) -> None:
    """Refuse, or warn of, too few simulations for the number of inputs."""
    if keep_maps:
        if count < (least := _LEAST_JOINT if joint else _LEAST_KEPT):
            why = " for several pairs of channels" if joint else ", even in pairs"
            raise InputError(
                f"noise_covariance: {count} simulations are too few{why}. At least {least} are "
                "needed, and 100 give the errors to a few percent."
            )
    elif count < 2 * inputs:
        raise InputError(
            f"noise_covariance: {count} simulations are too few for {inputs} inputs. At least "
            f"{2 * inputs} are needed, and {20 * inputs} keep the errors within about 5%. With "
            "noise_covariance_from: pairs, 100 will do."
        )
    elif count < 10 * inputs:
        log.warning(
            "noise_covariance: with %d simulations for %d inputs, errors where noise dominates "
            "may be %.0f%% larger than they need be. %d keep them within about 5%%.",
            *(count, inputs, 100 * inputs / count, 20 * inputs),
        )


@dataclass(frozen=True)
class NoiseBatch:
    """The `samples` of some simulations, their sums of `by_channel` and `modes` of `NoiseMoments`,
    and the coefficients of those that are kept.
    """

    samples: Floats
    by_channel: Floats
    modes: Matrices | None
    maps: NoiseMaps | None = None


def _empty_modes(simulator: Simulator) -> list[Floats]:
    """Room for ⟨ã ã*⟩ of each m, which the likelihood of one disc takes from the simulations."""
    survey, grid = simulator.survey, simulator.basis.grid
    if (
        grid is None
        or not simulator.is_plain
        or not simulator.basis.on_disc
        or survey.stokes != "I"
        or len(survey.patches) > 1
    ):
        return []
    reach = input_reach(survey.ells, grid.rings.theta)
    sizes = (int((reach >= m).sum()) for m in range(reach[-1] + 1))
    return [np.zeros((len(survey.channels), size, size)) for size in sizes]


def simulate_noise(simulator: Simulator, indices: range, *, keep_maps: bool = False) -> NoiseBatch:
    """Simulate noise `indices` of the covariance's own stream."""
    survey, pairing = simulator.survey, simulator.survey.pairing
    coefficients, modes = Coefficients(simulator.analyser), _empty_modes(simulator)
    # Each channel's own spectra are needed even where they are not measured.
    every = replace(pairing, autos=True)
    measured = [every.pairs.index(pair) for pair in pairing.pairs]
    own = [pair.first == pair.second for pair in every.pairs]
    by_channel = np.zeros((len(survey.patches), sum(own), len(survey.ells)))
    samples, kept = [], []
    for columns, filled in simulator.chunks(indices):
        maps = simulator.noises(columns, Stream.NOISE_COVARIANCE)
        keep = keep_maps and min(k for k in columns if k is not None) < MOST_KEPT
        spectra, packed = [], []
        for alm, total in zip(simulator.analyser.alms(maps), by_channel, strict=True):
            power = pair_power(every, survey.ells, alm)
            spectra.append(power[measured])
            total += power[own].sum(axis=-1)
            for m, mode in enumerate(modes):
                seen = alm[:, m, -mode.shape[1] :].view(maps.dtype).astype(float)
                mode += seen @ seen.mT
            if keep:
                packed.append(coefficients.packed(alm)[filled])
        samples.append(np.moveaxis(np.array(spectra), -1, 0)[filled])
        if keep:
            kept.append(np.stack(packed, axis=1))
    return NoiseBatch(
        np.concatenate(samples),
        by_channel.reshape(len(by_channel), len(survey.channels), len(survey.spectra), -1),
        Matrices.of(modes) if modes else None,
        NoiseMaps(np.concatenate(kept), coefficients.ends) if kept else None,
    )


def _without_mean(coefficients: Floats) -> Floats:
    """Turn n maps, in place, into n − 1 with no mean and then √n times their mean.

    This is Helmert's rotation, so Gaussian maps stay independent.
    """
    total = coefficients[0].astype(float)
    for count in range(1, len(coefficients)):
        new = coefficients[count].astype(float)
        coefficients[count - 1] = (total - count * new) / np.sqrt(count * (count + 1))
        total += new
    coefficients[-1] = total / np.sqrt(len(coefficients))
    return coefficients


def _warn_of_pattern(rotated: Floats, ends: Ints) -> None:
    """The last map is like the others, unless the simulations share a fixed pattern."""
    power = np.array([np.add.reduceat(x**2, ends[:-1], axis=-1, dtype=float) for x in rotated])
    typical = power[:-1].mean(axis=0)
    # The mean over all inputs of a power's logarithm is near normal, however few its modes.
    level = np.log(np.maximum(power[:, typical > 0] / typical[typical > 0], 1e-30)).mean(axis=1)
    others = level[:-1]
    limit = _PATTERN_SIGMAS * others.std(ddof=1) * np.sqrt(1 + 25 / len(others))
    if level[-1] - others.mean() > limit:
        share = (np.exp(level[-1] - others.mean()) - 1) / len(rotated)
        log.warning(
            "The noise simulations share a fixed pattern, with about %.2g%% of their power. It is "
            "subtracted as noise, but the errors leave out its chance correlation with the noise. "
            "Subtract the simulations' mean from them and from the map.",
            100 * share,
        )


def _shrunk(covariance: Floats, pairs: int) -> Floats:
    """Covariances (spectra, inputs, inputs) from so many pairs, with each diagonal scaled by the
    share of it that is not chance. Weights that followed that chance would seem better than they
    are.
    """
    sigma = np.sqrt(np.maximum(np.einsum("sii->si", covariance), 1e-300))
    correlation = covariance / outer(sigma)
    index = np.arange(covariance.shape[1])
    offset = np.abs(index[:, None] - index)
    for matrix in correlation:
        mean_square = np.bincount(offset.ravel(), matrix.ravel() ** 2) / np.bincount(offset.ravel())
        matrix *= np.maximum(1 - 1.5 / (pairs * np.maximum(mean_square, 1e-300)), 0)[offset]
        np.fill_diagonal(matrix, 1)
    return map_eigenvalues(correlation, lambda x: np.maximum(x, 0)) * outer(sigma)


def covariance_between_maps(pairing: Pairing, maps: NoiseMaps) -> Floats:
    """`NoiseMoments.covariance`, as 2⟨C̃(i, j) C̃′(i, j)⟩ over the pairs of maps."""
    patches, inputs = maps.coefficients.shape[1], len(maps.ends) - 1
    total = np.zeros((patches, len(pairing.shares), inputs, inputs))
    for rows, columns, left, right in tiles(pairing, maps.ends, [maps.coefficients]):
        distinct = np.arange(rows.start, rows.stop)[:, None] < np.arange(
            columns.start, columns.stop
        )
        for patch, out in enumerate(total):
            spectra = Gram(pairing, maps.ends, left[:, patch], right[:, patch]).spectra()
            samples = np.tensordot(pairing.shares, spectra[:, :, distinct], 1)
            out += samples @ samples.mT
    count = len(maps.coefficients)
    pairs = count * (count - 1) // 2
    return np.array([_shrunk(2 * pair_sum / pairs, pairs) for pair_sum in total])


def simulated_noise(survey: Survey, batches: Iterable[NoiseBatch]) -> NoiseMoments:
    """The moments that batches of simulations give."""
    parts, kept = [], []
    by_channel, total = np.zeros(()), np.zeros(())
    modes = None
    for batch in batches:
        parts.append(batch.samples)
        by_channel, modes = by_channel + batch.by_channel, batch.modes
        total = total + (0 if modes is None else modes.values)
        if batch.maps is not None:
            kept.append(batch.maps)
    samples = np.concatenate(parts)
    count = len(samples)
    by_input = survey.pairing.shares @ samples
    mean, maps = by_input.mean(axis=0), None
    if kept:
        rotated = _without_mean(np.concatenate([x.coefficients for x in kept])[:MOST_KEPT])
        _warn_of_pattern(rotated, kept[0].ends)
        maps = NoiseMaps(rotated[:-1], kept[0].ends)
        covariance = covariance_between_maps(survey.pairing, maps)
    else:
        centred = np.moveaxis(by_input - mean, 0, -1)
        covariance = centred @ centred.mT / (count - 1)
    modes = None if modes is None else replace(modes, values=total / count)
    # Between channels the simulations' mean is chance, and the true one is zero.
    bias = mean if survey.pairing.autos else np.zeros_like(mean)
    means = by_channel / count
    return NoiseMoments(
        bias, means[:, :, autos(survey.stokes)], covariance, means, samples, modes, maps
    )


def batch_bytes(sizes: Sizes, count: int, *, keep_maps: bool) -> float:
    """The `NoiseBatch` of so many simulations, and the copy that joins its chunks."""
    samples = 8 * count * sizes.patches * sizes.pairs * sizes.inputs
    maps = 4 * min(count, MOST_KEPT) * sizes.coefficients * keep_maps
    has_modes = sizes.on_disc and sizes.patches == sizes.parameters == 1
    modes = 8 * sizes.channels * sizes.own_orders * sizes.inputs**2 * has_modes
    return 2 * (samples + maps + modes)
