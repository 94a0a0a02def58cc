"""The noise terms of a model, measured on noise simulations (the paper's section 4.2)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._core.build import checked, noise_level
from gaborcl._core.linalg import packing
from gaborcl._core.model import Model
from gaborcl._core.rings import RingPatch
from gaborcl._core.simulate import Simulator, Stream
from gaborcl._core.tensors import NoiseModes, build_tensors
from gaborcl._errors import InputError, log
from gaborcl._types import Floats


@dataclass(frozen=True)
class NoiseSums:
    """Sums over `count` simulations of each block's mean over its patches; their size is fixed.

    `power` sums C̃ and `level` sums `Block.noise_level`: (blocks, inputs). `products` sums
    C̃ C̃ᵀ: (blocks, packed). `chi_prime` sums χ′: (blocks, rows, packed).
    """

    count: int
    power: Floats
    level: Floats
    products: Floats
    chi_prime: Floats

    def __add__(self, other: "NoiseSums") -> "NoiseSums":
        return NoiseSums(
            **{name: value + getattr(other, name) for name, value in vars(self).items()}
        )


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
            "may be up to %.0f%% too small. %d keep them within about 5%%.",
            *(count, inputs, 100 * inputs / count, 20 * inputs),
        )


def _measured(moments: list[Floats]) -> NoiseModes:
    """N(m) from a list over m of (channels, packed tail)."""
    return lambda mode: list(moments[mode.m])


def sum_noise(simulator: Simulator, model: Model, indices: range) -> NoiseSums:
    """Simulate noise `indices` of the covariance's own stream, and sum its moments."""
    survey, packed = simulator.survey, packing(len(model.ells))
    channels, inputs = len(survey.channels), len(model.ells)
    patches = [RingPatch.of(survey, int(block.members[0])) for block in model.blocks]
    block_of = {int(p): b for b, block in enumerate(model.blocks) for p in block.members}
    firsts = [np.searchsorted(p.reach, np.arange(p.reach[-1] + 1)) for p in patches]
    moments = [[np.zeros((channels, inputs - i, inputs - i)) for i in first] for first in firsts]
    power, level = np.zeros((2, len(patches), inputs))
    products = np.zeros((len(patches), packed.length))
    for batch in simulator.batches(indices):
        maps = np.zeros((channels, len(batch), len(survey.pixels)))
        simulator.add_noise(maps, Stream.NOISE_COVARIANCE, batch)
        for patch, alms in enumerate(simulator.analyser.alms(maps, own_frame=True)):
            b = block_of[patch]
            spectra = simulator.analyser.power(alms)
            power[b] += spectra.sum(axis=0)
            products[b] += packed.pack(spectra.T @ spectra)
            for channel, alm in enumerate(alms):
                for first, parts, moment in zip(
                    firsts[b], alm.view(float), moments[b], strict=False
                ):
                    moment[channel] += parts[first:] @ parts[first:].T
    chi_prime = np.zeros((len(patches), model.bands.count + 1, packed.length))
    beams = [channel.beam for channel in survey.channels]
    for chi in range(len(model.chis)):
        sharing = [b for b, block in enumerate(model.blocks) if block.chi == chi]
        for b in sharing:
            moments[b] = [packing(moment.shape[1]).pack(moment) for moment in moments[b]]
        sources = [_measured(moments[b]) for b in sharing]
        tensors = build_tensors(
            patches[sharing[0]], model.bands.spectra, beams, sources, with_chi=False
        )
        chi_prime[sharing] = tensors.chi_prime
        level[sharing] = [noise_level(tensors, noise) for noise in tensors.noise]
    members = np.array([len(block.members) for block in model.blocks])[:, None]
    return NoiseSums(
        len(indices),
        power / members,
        level / members,
        products / members,
        chi_prime / members[..., None],
    )


def with_simulated_noise(model: Model, batches: Iterable[NoiseSums], *, cross: bool) -> Model:
    """The model with Ñ, M^N and χ′ from simulations in place of the analytic ones."""
    remaining = iter(batches)
    sums = sum(remaining, next(remaining))
    packed, blocks, noise = packing(len(model.ells)), [], np.zeros_like(model.noise)
    for b, block in enumerate(model.blocks):
        mean, samples = sums.power[b] / sums.count, sums.count * len(block.members)
        covariance = (sums.products[b] / sums.count - packed.outer(mean)) * samples / (samples - 1)
        if not cross:
            noise[block.members] = mean
            # The mean that is subtracted has an error of its own.
            covariance *= 1 + 1 / sums.count
        blocks.append(
            replace(
                block,
                noise=noise[block.members[0]],
                noise_level=sums.level[b] / sums.count,
                chi_prime=sums.chi_prime[b] / sums.count * packed.outer(np.sqrt(block.scale)),
                noise_covariance=covariance,
            )
        )
    return checked(replace(model, blocks=tuple(blocks), noise=noise))
