"""The mean and covariance of q_b = ½ y₁ᵀ S_b y₂, for filtered modes y of one map or of two.

The filter gives y = X z + noise, so the signal's covariance between maps i and j is X_i X_j.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.qml.algebra import OrderBlock, folded, traces
from gaborcl._survey.bands import Bands
from gaborcl._types import Floats


@dataclass(frozen=True)
class QuadraticMoments:
    """`response` is ∂⟨q_b⟩/∂C_ℓ: (bands, spectra, lmax + 1). `covariance` is the signal,
    signal–noise and noise terms of that of q: (3, bands, bands).

    q is a sum over ℓ of a filtered spectrum. That has the mean `signal` (spectra, lmax + 1) for the
    configured sky, and each map's `noise` (channels, spectra, lmax + 1) with itself.
    """

    response: Floats
    covariance: Floats
    signal: Floats
    noise: Floats


def band_sums(bands: Bands, spectra: Floats) -> Floats:
    """Σ_ℓ x_ℓ ∂C_ℓ/∂D_b of values (..., spectra, lmax + 1): (..., bands)."""
    return bands.summed(spectra * bands.shapes).reshape(*spectra.shape[:-2], -1)


@dataclass(frozen=True)
class ModeCovariance:
    """A part of the covariance of y. `within` is each map's signal and noise, and `between` the
    signal of maps 1 and 2, then of 2 and 1; it is empty for one map.
    """

    within: Sequence[Sequence[Floats]]
    between: Sequence[Floats]

    def map(self, function: Callable[[Floats], Floats]) -> "ModeCovariance":
        within = [[function(signal), function(noise)] for signal, noise in self.within]
        return ModeCovariance(within, [function(signal) for signal in self.between])

    def means(self, block: OrderBlock) -> Floats:
        """The terms of the mean `signal`, then of `noise`, if these are a block's own tiles."""
        signal = self.between[0] if self.between else self.within[0][0]
        noises = [noise for _, noise in self.within]
        return block.by_multipole(folded(np.array([signal, *noises])))

    def covariance(self, left: OrderBlock, right: OrderBlock) -> Floats:
        """The term of the covariance of q, of tiles between two blocks. By Wick's theorem it is

        ½ tr(C S_b C S_b′) for one map, and ¼ tr(C₁₁ S_b C₂₂ S_b′ + C₁₂ S_b C₂₁ S_b′) for two.
        """
        first, last = self.within[0], self.within[-1]
        # The first two axes run over the signal and the noise of each C.
        terms = traces(left, first, last, right)
        if self.between:
            terms = (terms + traces(left, last, first, right)) / 8
            terms[0, 0] += traces(left, self.between[:1], self.between[1:], right)[0, 0] / 4
        else:
            terms /= 2
        return np.array([terms[0, 0], terms[0, 1] + terms[1, 0], terms[1, 1]])
