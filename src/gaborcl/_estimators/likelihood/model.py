"""The mean and covariance of temperature pseudo-spectra as functions of the band powers."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaborcl._analysis.basis import pass_bytes
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._moments.guide import floored, guide
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import inverse, packing
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.signal import SignalCovariance
from gaborcl._moments.wick import NoiseModes, white_modes, wick_tensor
from gaborcl._survey.rings import Mode, RingPatch
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class PatchBlock:
    """The patches `members`, which share one mean and one covariance.

    Matrices over inputs are packed. For band powers D the mean is response·D + noise, and

        M = (scale scaleᵀ) χ(D, D) + χ′(D) + constant.

    χ is the model's `chis[chi]`, that of the unmasked patch on the pole. The constant holds M^N,
    and what lifts M to the floored M₀ at the configured spectrum.
    """

    members: Ints
    response: Floats
    noise: Floats
    chi: int
    scale: Floats
    chi_prime: Floats
    constant: Floats

    @cached_property
    def packed_scale(self) -> Floats:
        return packing(len(self.scale)).outer(self.scale)


@dataclass(frozen=True)
class LikelihoodModel:
    """`follows_fit` marks the bands whose fitted power enters M. The others, extra bands that the
    inputs barely see, keep their `fiducial` power there.
    """

    inputs: int
    fiducial: Floats
    reported: Ints
    chis: tuple[Floats, ...]
    blocks: tuple[PatchBlock, ...]
    follows_fit: Ints

    def informed(self) -> "LikelihoodModel":
        """The model in which the extra bands that are well measured follow the fit."""
        fisher = sum(
            len(block.members) * block.response.T @ inverse(covariance) @ block.response
            for block, covariance in self.covariances(self.fiducial)
        )
        follows_fit = inverse(np.asarray(fisher)).diagonal() < (0.5 * self.fiducial) ** 2
        follows_fit[self.reported] = True
        return replace(self, follows_fit=follows_fit)

    def alone(self, block: PatchBlock) -> "LikelihoodModel":
        """The model of any one patch of a block."""
        return replace(self, blocks=(replace(block, members=np.array([0])),)).informed()

    def amplitudes(self, powers: Floats) -> Floats:
        """What band powers stand for inside M."""
        return np.where(self.follows_fit, powers, self.fiducial)

    def covariances(self, amplitudes: Floats) -> Iterator[tuple[PatchBlock, Floats]]:
        """Each block with its M."""
        pairs, packed = packing(len(amplitudes)), packing(self.inputs)
        products = pairs.outer(amplitudes) * pairs.twice
        # Blocks that share a χ come one after another.
        current_chi, quadratic = None, np.zeros(0)
        for block in self.blocks:
            if block.chi != current_chi:
                current_chi = block.chi
                quadratic = products @ self.chis[block.chi]
            signal = quadratic * block.packed_scale + amplitudes @ block.chi_prime
            yield block, packed.unpack(signal + block.constant)


def _measured(noise: NoiseMoments, otherwise: NoiseModes) -> NoiseModes:
    """The noise on the rings as simulations measured it, if they did."""

    def modes(mode: Mode, channel: int, field: int) -> Floats:
        assert noise.modes is not None
        size = mode.analysis[0].shape[1]
        return noise.modes.each[mode.m][channel, -size:, -size:]

    return otherwise if noise.modes is None else modes


def _alike(survey: Survey, noise: NoiseMoments, members: Ints) -> list[Ints]:
    """Those of a group's patches that share their moments."""
    may_share = noise.samples is None and not len(survey.templates)
    blocks: dict[Hashable, list[int]] = {}
    for patch in members.tolist():
        view = survey.view(patch)
        maps = [view.mask[0], *(channel.variance[0, view.index] for channel in survey.channels)]
        uniform = all(np.ptp(x) == 0 for x in maps)
        key = tuple(x[0] for x in maps) if may_share and uniform else patch
        blocks.setdefault(key, []).append(patch)
    return [np.array(block) for block in blocks.values()]


def likelihood_model(
    survey: Survey, kernel: Kernel, signal: SignalCovariance, noise: NoiseMoments, weights: Weights
) -> LikelihoodModel:
    """The tensors χ and χ′ over the bands of `weights`, once for each group of patches."""
    bands, packed = weights.bands, packing(len(survey.ells))
    # The tensor is packed over pairs of sources, which are the bands and then the noise.
    pair_of = packing(bands.count + 1).index
    band_with_band = packing(bands.count).pack(pair_of[:-1, :-1])
    band_with_noise = pair_of[-1, :-1]
    chis, blocks = [], []
    for group, moments in enumerate(signal.groups):
        members = np.flatnonzero(signal.group_of == group)
        modes = _measured(noise, white_modes(moments.levels))
        patch = RingPatch.of(survey, members[0])
        wick = wick_tensor(
            patch, survey.pairing, bands.derivatives(), survey.beams, modes, [(0, 0)]
        )
        tensor = packed.pack(wick.chi[0])
        chis.append(tensor[band_with_band])
        for alike in _alike(survey, noise, members):
            m0 = guide(survey, kernel, signal, noise, alike[0])
            mixed_scale = m0.mixed_scale if noise.modes is None else np.sqrt(m0.signal_scale)
            constant = m0.rest + floored(m0.covariance) - m0.covariance
            blocks.append(
                PatchBlock(
                    members=alike,
                    response=weights.response[alike].mean(axis=0),
                    noise=weights.noise[alike].mean(axis=0),
                    chi=group,
                    scale=m0.signal_scale[0],
                    chi_prime=2 * tensor[band_with_noise] * packed.outer(mixed_scale[0]),
                    constant=packed.pack(constant)[0],
                )
            )
    everywhere = np.ones(bands.count, bool)
    model = LikelihoodModel(
        len(survey.ells), bands.fiducial, bands.reported, tuple(chis), tuple(blocks), everywhere
    )
    return model.informed()


def tensor_bytes(sizes: Sizes) -> float:
    """χ and χ′ twice, and the products of one order m."""
    matrices = (sizes.groups * sizes.bands / 2 + sizes.patches) * sizes.bands
    products = 8 * sizes.bands * sizes.inputs**2 * (2 * sizes.bands + 32 * sizes.channels)
    return 8 * matrices * sizes.inputs**2 + products + sizes.view_bytes + pass_bytes(sizes)
