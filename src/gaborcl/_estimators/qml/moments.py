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
    """A part of the covariance of y. `own` is each map's signal and noise, and `between` the signal
    of maps 1 and 2, then of 2 and 1; it is empty for one map.
    """

    own: Sequence[Sequence[Floats]]
    between: Sequence[Floats]

    def map(self, function: Callable[[Floats], Floats]) -> "ModeCovariance":
        own = [list(map(function, each)) for each in self.own]
        return ModeCovariance(own, list(map(function, self.between)))

    def means(self, block: OrderBlock) -> Floats:
        """The terms of the mean `signal`, then of `noise`, if these are a block's own tiles."""
        tiles = [(self.between or self.own[0])[0], *(noise for _, noise in self.own)]
        return block.by_multipole(folded(np.array(tiles)))

    def covariance(self, left: OrderBlock, right: OrderBlock) -> Floats:
        """The term of the covariance of q, by Wick's theorem, of tiles between two blocks."""
        found = traces(left, self.own[0], self.own[-1], right) / 2
        if self.between:
            found = (found + traces(left, self.own[1], self.own[0], right) / 2) / 4
            found[0, 0] += traces(left, self.between[:1], self.between[1:], right)[0, 0] / 4
        return np.array([found[0, 0], found[0, 1] + found[1, 0], found[1, 1]])
