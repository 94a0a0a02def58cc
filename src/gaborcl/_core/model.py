"""The moments of the pseudo-C_ℓ, as functions of the band powers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._core.bands import Bands
from gaborcl._core.linalg import inverse, packing
from gaborcl._types import Floats, Ints

# Inside M, `gls` keeps a band power above this fraction of the configured one.
_FLOOR = 0.1


@dataclass(frozen=True)
class Block:
    """The patches `members`, which share one mean and one covariance.

    Matrices over inputs are packed. For amplitudes a of the rows of `Bands.spectra`, the mean is
    s + noise with s = response·a, and with n = noise_level,

        M = (scale scaleᵀ) χ(a, a) + χ′(a) + noise_covariance + broadening (s sᵀ + s nᵀ + n sᵀ).

    χ is `Model.chis[chi]`, that of the unmasked patch on the pole. `scale` carries it to the
    patch's own pixels and mask, and `broadening` (None without a mask) adds the wider
    coupling that holes bring. `kernel` is ∂s/∂C_ℓ, beam included: (inputs, lmax + 1).
    """

    members: Ints
    kernel: Floats
    response: Floats
    noise: Floats
    noise_level: Floats
    chi: int
    scale: Floats
    chi_prime: Floats
    noise_covariance: Floats
    broadening: Floats | None

    def covariance(self, amplitudes: Floats, quadratic: Floats) -> Floats:
        """M, packed, for amplitudes (..., rows) and their χ(a, a)."""
        packed = packing(len(self.noise))
        total = quadratic * packed.outer(self.scale)
        total += amplitudes @ self.chi_prime
        total += self.noise_covariance
        if self.broadening is not None:
            signal = amplitudes @ self.response.T
            total += self.broadening * packed.outer(signal, signal / 2 + self.noise_level)
        return np.asarray(total)


@dataclass(frozen=True)
class Model:
    """What the estimators need to know of a survey.

    `signal` and `noise` are each patch's mean C̃ for the configured spectrum: (patches, inputs).
    `follows_fit` marks the bands whose fitted power enters M; the others, extra bands that the
    inputs barely see, keep their configured power there.
    """

    ells: Ints
    bands: Bands
    chis: tuple[Floats, ...]
    blocks: tuple[Block, ...]
    signal: Floats
    noise: Floats
    follows_fit: Ints

    def informed_by(self, fisher: Floats) -> "Model":
        """The model in which the extra bands that `fisher` measures well follow the fit."""
        follows_fit = inverse(fisher).diagonal() < (0.5 * self.bands.fiducial) ** 2
        follows_fit[self.bands.reported] = True
        return replace(self, follows_fit=follows_fit)

    def alone(self, block: Block) -> "Model":
        """The model of any one patch of a block."""
        one = block.members[:1]
        lone = replace(block, members=np.array([0]))
        return replace(self, blocks=(lone,), signal=self.signal[one], noise=self.noise[one])

    def amplitudes(self, powers: Floats, *, floor: bool = False) -> Floats:
        """The amplitudes (..., rows) that band powers (..., bands) stand for inside M."""
        fiducial = self.bands.fiducial
        if floor:
            powers = np.maximum(powers, _FLOOR * fiducial)
        powers = np.where(self.follows_fit, powers, fiducial)
        return np.concatenate([powers, np.zeros_like(powers[..., :1])], axis=-1)

    def covariances(self, amplitudes: Floats) -> Iterator[tuple[Block, Floats]]:
        """Each block with its M: (..., inputs, inputs)."""
        pairs = packing(amplitudes.shape[-1])
        products = pairs.outer(amplitudes) * pairs.twice
        chi, quadratic = -1, products
        for block in self.blocks:
            if block.chi != chi:
                chi, quadratic = block.chi, products @ self.chis[block.chi]
            yield block, packing(len(self.ells)).unpack(block.covariance(amplitudes, quadratic))

    def exact_covariances(self) -> Iterator[tuple[Block, Floats]]:
        """Each block with its M for the configured spectrum, free of any binning."""
        return self.covariances(np.eye(self.bands.count + 1)[-1])

    def sigma(self) -> Floats:
        """The standard deviation of each patch's C̃: (patches, inputs)."""
        sigma = np.empty_like(self.signal)
        for block, covariance in self.exact_covariances():
            sigma[block.members] = np.sqrt(covariance.diagonal())
        return sigma
