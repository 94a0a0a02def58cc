"""Spherical harmonic transforms of part of the sky.

Coefficients are complex arrays (m, ℓ) with m ≥ 0, and zero where ℓ < m.
"""

import ducc0
import numpy as np

from gaborcl._core.sphere import all_rings, m_cut, pixel_area
from gaborcl._types import Complexes, Floats, Ints


def alm_layout(mmax: int, lmax: int) -> dict[str, object]:
    """The keywords that describe an (m, ℓ) array to ducc0, which may use its whole thread pool."""
    mstart = np.arange(mmax + 1, dtype=np.uint64) * np.uint64(lmax + 1)
    return {"lmax": lmax, "mstart": mstart, "nthreads": 0}


def _mmax(lmax: int, theta: Floats) -> int:
    return min(lmax, int(m_cut(lmax * np.sin(theta).max())))


def cross_power(a: Complexes, b: Complexes, ells: Ints) -> Floats:
    """Σ_m Re(a b*)/(2ℓ+1) over m = −ℓ..ℓ, for arrays (m, ℓ, ...) at multipoles `ells`."""
    total = np.einsum("m...,m...->...", a.real, b.real)
    total += np.einsum("m...,m...->...", a.imag, b.imag)
    total = 2 * total - (a[0] * b[0].conj()).real
    return np.asarray((total.T / (2 * ells + 1)).T)


class Transform:
    """Transforms between a sorted set of pixels and harmonics, on the rings it touches only."""

    def __init__(self, nside: int, pixels: Ints) -> None:
        sphere = all_rings(nside)
        ring = np.searchsorted(sphere.start, pixels, side="right") - 1
        touched, ring_index = np.unique(ring, return_inverse=True)
        self.area = pixel_area(nside)
        self.rings = sphere.select(touched)
        self.place = pixels - sphere.start[ring] + self.rings.start[ring_index]
        self._geometry = {"theta": self.rings.theta, "spin": 0, **self.rings.layout()}

    def mmax(self, lmax: int) -> int:
        """The largest m that reaches these rings."""
        return _mmax(lmax, self.rings.theta)

    def analyse(self, values: Floats, lmax: int) -> Complexes:
        """a_ℓm = Δ Σ_j f_j Y*_ℓm(j): the plain pixel sum, with no iteration."""
        on_rings = np.zeros((1, self.rings.nphi.sum()))
        on_rings[0, self.place] = values * self.area
        mmax = self.mmax(lmax)
        alm = np.zeros((mmax + 1, lmax + 1), complex)
        ducc0.sht.adjoint_synthesis(
            map=on_rings, alm=alm.reshape(1, -1), **alm_layout(mmax, lmax), **self._geometry
        )
        return alm

    def synthesise(self, alm: Complexes) -> Floats:
        """f_j = Σ a_ℓm Y_ℓm(j) at the pixels."""
        layout = alm_layout(alm.shape[0] - 1, alm.shape[1] - 1)
        on_rings = ducc0.sht.synthesis(alm=alm.reshape(1, -1), **layout, **self._geometry)
        return np.asarray(on_rings[0, self.place])

    def spectrum(self, values: Floats, lmax: int, other: Floats | None = None) -> Floats:
        """W_L, the spectrum of a map, or its cross-spectrum with `other`: (lmax + 1,)."""
        alm = self.analyse(values, lmax)
        second = alm if other is None else self.analyse(other, lmax)
        return cross_power(alm, second, np.arange(lmax + 1))


class PointTransform:
    """`Transform.analyse` for pixels at any positions, such as those seen from a patch's centre."""

    def __init__(self, nside: int, theta: Floats, phi: Floats) -> None:
        self._area = pixel_area(nside)
        self._points = np.stack([theta, phi], axis=1)

    def mmax(self, lmax: int) -> int:
        return _mmax(lmax, self._points[:, 0])

    def analyse(self, values: Floats, lmax: int) -> Complexes:
        mmax = self.mmax(lmax)
        alm = np.zeros((mmax + 1, lmax + 1), complex)
        ducc0.sht.adjoint_synthesis_general(
            map=values[None] * self._area,
            alm=alm.reshape(1, -1),
            loc=self._points,
            spin=0,
            mmax=mmax,
            epsilon=1e-9,
            **alm_layout(mmax, lmax),
        )
        return alm
