"""Fourier sums along rings, for many maps at once.

Maps are (points, sets) and coefficients (rings, m, sets), so that one transform serves all sets.
"""

import ducc0
import numpy as np

from gaborcl._sphere.geometry import Rings
from gaborcl._types import Complexes, Floats, Ints


class RingFourier:
    """Ring r has an even number of points, and holds orders up to `reach[r]`, aliased or not."""

    def __init__(self, rings: Rings, reach: Ints) -> None:
        self.size, self.orders = int(rings.nphi.sum()), int(reach.max()) + 1
        self._phi0, self._longest = rings.phi0, int(rings.nphi.max())
        self._rings = list(
            zip(*(x.tolist() for x in (rings.start, rings.nphi, reach + 1)), strict=True)
        )
        self._known: dict[tuple[complex, int, str], Complexes] = {}

    def _phases(self, factor: complex, sign: int, like: Complexes) -> Complexes:
        """factor·exp(±imφ₀): (rings, m, 1)."""
        if (key := (factor, sign, like.dtype.char)) not in self._known:
            angles = np.outer(self._phi0, sign * np.arange(self.orders))
            self._known[key] = (factor * np.exp(1j * angles))[..., None].astype(like.dtype)
        return self._known[key]

    def synthesise(self, leg: Complexes, out: Floats, factor: complex = 1) -> None:
        """Write Σ_m factor·c_m exp(imφ), over m of both signs, to `out`."""
        room = np.empty((max(self._longest, self.orders), leg.shape[2]), leg.dtype)
        phases = self._phases(factor, 1, leg)
        for row, phase, (first, n, count) in zip(leg, phases, self._rings, strict=True):
            np.multiply(row[:count], phase[:count], out=room[:count])
            if count <= (half := n // 2):
                room[count : half + 1] = 0
            else:
                room[0] /= 2
                for start in range(n, count, n):
                    room[: min(n, count - start)] += room[start : min(start + n, count)]
                upper = room[half : min(n, count)].conj()
                room[half : half - len(upper) : -1] += upper
                room[0] *= 2
            points = out[first : first + n]
            ducc0.fft.c2r(room[: half + 1], axes=(0,), lastsize=n, forward=False, out=points)

    def analyse(self, maps: Floats, leg: Complexes, factor: complex = 1) -> None:
        """Write factor·Σ_j f_j exp(−imφ_j) to `leg`, as far as each ring reaches."""
        room = np.empty((max(self._longest, self.orders), leg.shape[2]), leg.dtype)
        phases = self._phases(factor, -1, leg)
        for row, phase, (first, n, count) in zip(leg, phases, self._rings, strict=True):
            ducc0.fft.r2c(maps[first : first + n], axes=(0,), out=room[: (half := n // 2) + 1])
            if count > half + 1:
                top = min(n, count)
                np.conjugate(room[half - 1 : n - top : -1], out=room[half + 1 : top])
                for start in range(n, count, n):
                    room[start : min(start + n, count)] = room[: min(n, count - start)]
            np.multiply(room[:count], phase[:count], out=row[:count])
