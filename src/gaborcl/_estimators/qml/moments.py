"""The mean and covariance of q_b = ½ y₁ᵀ S_b y₂, for filtered modes y of one map or of two.

The filter gives y = X z + noise, so the signal's covariance between maps i and j is X_i X_j.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.qml.algebra import traces
from gaborcl._survey.bands import Bands
from gaborcl._types import Floats


@dataclass(frozen=True)
class Moments:
    """`response` is ∂⟨q_b⟩/∂C_ℓ: (bands, spectra, lmax + 1). `covariance` is the signal, signal–noise
    and noise terms of that of q: (3, bands, bands).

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
class Tile:
    """Of the covariance of y, the part between two blocks of modes. `own` is each map's signal and
    noise, and `between` the signal of maps 1 and 2, then of 2 and 1; it is empty for one map.
    """

    own: Sequence[Sequence[Floats]]
    between: Sequence[Floats]

    def __getitem__(self, part: tuple[slice, slice]) -> "Tile":
        return Tile([[x[part] for x in own] for own in self.own], [x[part] for x in self.between])

    def means(self) -> Floats:
        """The matrices behind `Moments.signal`, then `Moments.noise`."""
        return np.array([(self.between or self.own[0])[0], *(noise for _, noise in self.own)])

    def covariance(self, left: Floats, right: Floats) -> Floats:
        """Its term of `Moments.covariance`, by Wick's theorem, given the two blocks' slopes."""
        found = traces(left, self.own[0], self.own[-1], right) / 2
        if self.between:
            found = (found + traces(left, self.own[1], self.own[0], right) / 2) / 4
            found[0, 0] += traces(left, self.between[:1], self.between[1:], right)[0, 0] / 4
        return np.array([found[0, 0], found[0, 1] + found[1, 0], found[1, 1]])
