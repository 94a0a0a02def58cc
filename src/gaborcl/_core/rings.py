"""A patch in its own frame, where each m is a separate problem on the rings (appendix E)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gaborcl._core import sphere
from gaborcl._core.legendre import legendre_by_m
from gaborcl._core.survey import Survey, orthonormal
from gaborcl._core.windows import InputWindows
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class Mode:
    """One m, on the rings that it reaches and the inputs, from `first` on, that see it.

    `legendre` is λ_ℓm for ℓ = m..lmax: (ℓ, rings). `analysis` takes the rings' Fourier
    coefficients to ã_ℓm: (inputs, rings). `area` is that of each ring.
    """

    m: int
    first: int
    rings: slice
    area: Floats
    legendre: Floats
    analysis: Floats

    @property
    def multiplicity(self) -> int:
        """±m contribute alike."""
        return 2 if self.m else 1

    def h(self) -> Floats:
        """h(ℓ_i, ℓ′, m) = Σ_r Δ N_r G_r λ_ℓm λ_ℓ′m: (inputs, ℓ′ = m..lmax)."""
        return self.analysis @ self.legendre.T

    def noise(self, level: Floats) -> Floats:
        """h′(ℓ_i, ℓ_j, m) = ⟨ã ã*⟩ of white noise with σ²Δ = `level` on the patch's rings."""
        return np.asarray((self.analysis * (level[self.rings] / self.area)) @ self.analysis.T)


@dataclass(frozen=True)
class RingPatch:
    """The unmasked patch, moved to the north pole."""

    nside: int
    lmax: int
    ells: Ints
    windows: InputWindows
    remove_dipole: bool = False

    @classmethod
    def of(cls, survey: Survey, patch: int) -> "RingPatch":
        return cls(
            survey.nside, survey.lmax, survey.ells, survey.windows[patch], survey.remove_dipole
        )

    @property
    def rings(self) -> sphere.Rings:
        return sphere.cap_rings(self.nside, self.windows.radius)

    @property
    def reach(self) -> Ints:
        """The largest m that each input sees."""
        return np.minimum(sphere.m_cut(self.ells * np.sin(self.rings.theta).max()), self.ells)

    def modes(self, *, unseen: bool = False) -> Iterator[Mode]:
        """Each m that an input sees; with `unseen`, also those beyond that reach the rings."""
        theta, reach = self.rings.theta, self.reach
        area = self.rings.nphi * sphere.pixel_area(self.nside)
        shapes = self.windows.profiles(theta) * area
        weights = shapes[self.windows.window_of]
        for m, rings, legendre in legendre_by_m(theta, self.lmax):
            first = int(np.searchsorted(reach, m))
            if first == len(reach) and not unseen:
                return
            analysis = legendre[self.ells[first:] - m] * weights[first:, rings]
            if self.remove_dipole and m <= 1:
                templates = [np.sin(theta)] if m else [np.ones_like(theta), 1 - np.cos(theta)]
                basis = orthonormal(np.array(templates), shapes[0])
                analysis -= (analysis @ basis.T) @ (basis * shapes[0])
            yield Mode(m, first, rings, area[rings], legendre, analysis)

    def kernel(self) -> Floats:
        """K(ℓ_i, ℓ′) = Σ_m h²/(2ℓ_i+1): (inputs, lmax + 1)."""
        kernel = np.zeros((len(self.ells), self.lmax + 1))
        for mode in self.modes():
            kernel[mode.first :, mode.m :] += mode.multiplicity * mode.h() ** 2
        return np.asarray(kernel / (2 * self.ells[:, None] + 1))
