"""Fourier sums along rings, for many maps at once.

Maps are (points, sets) and coefficients (rings, m, sets), so that one transform serves all sets.
"""

import ducc0
import numpy as np

from gaborcl._sphere.pixels import Rings
from gaborcl._types import Complexes, Floats, Ints


class RingFourier:
    """Ring r has an even number of points, and holds orders up to `reach[r]`, aliased or not."""

    def __init__(self, rings: Rings, reach: Ints) -> None:
        self.size, self.orders = int(rings.nphi.sum()), int(reach.max()) + 1
        self._rings = [
            (slice(start, start + n), n, np.exp(1j * phi0 * np.arange(top + 1))[:, None])
            for start, n, phi0, top in zip(
                rings.start.tolist(), rings.nphi.tolist(), rings.phi0, reach, strict=True
            )
        ]

    def synthesise(self, leg: Complexes, out: Floats, factor: complex = 1) -> None:
        """Write Σ_m factor·c_m exp(imφ), over m of both signs, to `out`."""
        for coefficients, (points, n, phase) in zip(leg, self._rings, strict=True):
            count, half = len(phase), n // 2
            shifted = coefficients[:count] * (factor * phase).astype(leg.dtype)
            spectrum = np.zeros((half + 1, leg.shape[2]), leg.dtype)
            if count <= half:
                spectrum[:count] = shifted
            else:
                shifted[0] /= 2
                for start in range(0, count, n):
                    low, high = shifted[start : start + half + 1], shifted[start + half : start + n]
                    spectrum[: len(low)] += low
                    spectrum[half : half - len(high) : -1] += high.conj()
                spectrum[0] *= 2
            ducc0.fft.c2r(spectrum, axes=(0,), lastsize=n, forward=False, out=out[points])

    def analyse(self, maps: Floats, leg: Complexes, factor: complex = 1) -> None:
        """Write factor·Σ_j f_j exp(−imφ_j) to `leg`, as far as each ring reaches."""
        for coefficients, (points, n, phase) in zip(leg, self._rings, strict=True):
            count = len(phase)
            spectrum = ducc0.fft.r2c(maps[points], axes=(0,))
            if count > len(spectrum):
                spectrum = np.concatenate([spectrum, spectrum[-2:0:-1].conj()])
                if count > n:
                    spectrum = spectrum.take(np.arange(count), axis=0, mode="wrap")
            turn = (factor * phase.conj()).astype(leg.dtype)
            np.multiply(spectrum[:count], turn, out=coefficients[:count])
