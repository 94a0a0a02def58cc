"""Spherical harmonic transforms of part of the sky, of any spin, in the map's frame.

Coefficients are complex arrays (m, ℓ) with m ≥ 0, and zero where ℓ < m. A complex map of spin s is
Σ (R + iI) ₛY, where its two parts R and I are each the coefficients of a real map. For Q + iU
they are −E and −B.
"""

from typing import Any

import ducc0
import numpy as np

from gaborcl._sphere.pixels import all_rings, m_cut, pixel_area
from gaborcl._types import Complexes, Floats, Ints


def alm_layout(mmax: int, lmax: int) -> dict[str, object]:
    """The keywords that describe an (m, ℓ) array to ducc0, which may use its whole thread pool."""
    mstart = np.arange(mmax + 1, dtype=np.uint64) * np.uint64(lmax + 1)
    return {"lmax": lmax, "mstart": mstart, "nthreads": 0}


def cross_power(a: Complexes, b: Complexes, ells: Ints) -> Floats:
    """Σ_m Re(a b*)/(2ℓ+1) over m = −ℓ..ℓ, for arrays (m, ℓ, ...) at multipoles `ells`."""
    x, y = (np.ascontiguousarray(z)[..., None].view(z.real.dtype) for z in (a, b))
    total = 2 * np.einsum("m...,m...->...", x, y).astype(float) - x[0] * y[0]
    return np.asarray((total.sum(axis=-1).T / (2 * ells + 1)).T)


class Transform:
    """Transforms between a sorted set of pixels and harmonics, on the rings it touches only."""

    def __init__(self, nside: int, pixels: Ints) -> None:
        sphere = all_rings(nside)
        ring = np.searchsorted(sphere.start, pixels, side="right") - 1
        touched, ring_index = np.unique(ring, return_inverse=True)
        self.area = pixel_area(nside)
        self.rings = sphere.select(touched)
        self.place = pixels - sphere.start[ring] + self.rings.start[ring_index]

    def mmax(self, lmax: int) -> int:
        """The largest m that reaches these rings."""
        return min(lmax, int(m_cut(lmax * np.sin(self.rings.theta).max())))

    def _options(self, alm: Complexes, spin: int) -> dict[str, Any]:
        return {
            "alm": alm.reshape(len(alm), -1),
            "spin": spin,
            "mode": "GRAD_ONLY" if spin and len(alm) == 1 else "STANDARD",
            "theta": self.rings.theta,
            **self.rings.layout(),
            **alm_layout(alm.shape[1] - 1, alm.shape[2] - 1),
        }

    def analyse(self, values: Complexes, lmax: int, spin: int = 0, parts: int = 1) -> Complexes:
        """R, or R and I, of Δ Σ_j f_j ₛY*(j), the plain pixel sum: (parts, m, ℓ)."""
        if parts == 2 and not spin:
            return np.concatenate([self.analyse(x, lmax) for x in (values.real, values.imag)])
        alm = np.zeros((parts, self.mmax(lmax) + 1, lmax + 1), complex)
        if not values.any():
            return alm
        on_rings = np.zeros((2 if spin else 1, self.rings.nphi.sum()))
        for row, part in zip(on_rings, (values.real, values.imag), strict=False):
            row[self.place] = part * (-self.area if spin else self.area)
        ducc0.sht.adjoint_synthesis(map=on_rings, **self._options(alm, spin))
        return alm

    def synthesise(self, alm: Complexes, spin: int = 0) -> Complexes:
        """Σ (R + iI) ₛY at the pixels, from R or from both: (parts, m, ℓ). Spin 0 is real."""
        found = ducc0.sht.synthesis(**self._options(np.ascontiguousarray(alm), spin))
        values = found[:, self.place]
        return np.asarray(-(values[0] + 1j * values[1]) if spin else values[0])

    def spectrum(self, values: Floats, lmax: int) -> Floats:
        """W_L, the spectrum of a real map: (lmax + 1,)."""
        (alm,) = self.analyse(values, lmax)
        return cross_power(alm, alm, np.arange(lmax + 1))
