"""Spherical harmonic transforms of part of the sky, of any spin, in the map's frame.

Coefficients are complex arrays (m, ℓ) with m ≥ 0, and zero where ℓ < m. A complex map of spin s is
Σ (R + iI) ₛY, where its two parts R and I are each the coefficients of a real map. For Q + iU
they are −E and −B.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import ducc0
import numpy as np

from gaborcl._parallel import threads
from gaborcl._sphere.directions import m_cut
from gaborcl._sphere.geometry import Geometry
from gaborcl._types import Complexes, Floats, Ints

_RING_PIXELS_AT_ONCE = 2**22


def alm_layout(mmax: int, lmax: int) -> dict[str, object]:
    """The keywords that describe an (m, ℓ) array to ducc0, and the threads that it may use."""
    mstart = np.arange(mmax + 1, dtype=np.uint64) * np.uint64(lmax + 1)
    return {"lmax": lmax, "mstart": mstart, "nthreads": threads()}


def cross_power(a: Complexes, b: Complexes, ells: Ints) -> Floats:
    """Σ_m Re(a b*)/(2ℓ+1) over m = −ℓ..ℓ, for arrays (m, ℓ, ...) at multipoles `ells`."""
    x, y = (np.ascontiguousarray(z)[..., None].view(z.real.dtype) for z in (a, b))
    total = 2 * np.einsum("m...,m...->...", x, y).astype(float) - x[0] * y[0]
    return (total.sum(axis=-1).T / (2 * ells + 1)).T


def sum_over_rings(leg: Complexes, theta: Floats, lmax: int, spin: int) -> Complexes:
    """R (m, ℓ) of a map a + ib, from the sums a_m and i b_m along its rings: (m, rings, parts).

    They may be overwritten.
    """
    by_part = np.ascontiguousarray(leg.T)
    if spin:
        by_part[1] *= -1j
    alm = np.zeros((len(leg), lmax + 1), leg.dtype)
    ducc0.sht.leg2alm(
        leg=by_part,
        alm=alm.reshape(1, -1),
        theta=theta,
        spin=spin,
        mode="GRAD_ONLY" if spin else "STANDARD",
        mval=np.arange(len(leg), dtype=np.uint64),
        theta_interpol=True,
        **alm_layout(len(leg) - 1, lmax),
    )
    return -alm if spin else alm


class Transform:
    """Transforms between a sorted set of pixels and harmonics, on the rings it touches only.

    Single precision in gives single precision out. `inside` finds the pixels on those rings.
    """

    def __init__(self, geometry: Geometry, pixels: Ints) -> None:
        numbers = geometry.touched_rings(pixels)
        self.areas = geometry.areas(pixels)
        self.rings = geometry.rings.select(numbers)
        self.inside = geometry.on_rings(pixels, numbers)

    def mmax(self, lmax: int) -> int:
        """The largest m that reaches these rings."""
        return min(lmax, int(m_cut(lmax * np.sin(self.rings.theta).max())))

    def _runs(self) -> Iterator[tuple[slice, slice, Ints]]:
        """Runs of rings: each one's rings, its pixels, and where those lie on the rings. A small
        patch's rings may hold many times its pixels, so they are never all in memory.
        """
        bounds, done = np.append(self.rings.start, len(self.inside)), 0
        firsts = np.unique(self.rings.start // _RING_PIXELS_AT_ONCE, return_index=True)[1]
        for first, stop in pairwise([*firsts.tolist(), len(self.rings.theta)]):
            inside = self.inside[bounds[first] : bounds[stop]]
            count = int(np.count_nonzero(inside))
            yield slice(first, stop), slice(done, done + count), inside
            done += count

    def _along(self, rings: slice) -> dict[str, Any]:
        return {**self.rings.select(rings).layout(), "nthreads": threads()}

    def _across(self, alm: Complexes, spin: int) -> dict[str, Any]:
        return {
            "alm": alm.reshape(len(alm), -1),
            "spin": spin,
            "mode": "GRAD_ONLY" if spin and len(alm) == 1 else "STANDARD",
            "theta": self.rings.theta,
            # Where there are many more rings than the band limit needs.
            "theta_interpol": True,
            "mval": np.arange(alm.shape[1], dtype=np.uint64),
            **alm_layout(alm.shape[1] - 1, alm.shape[2] - 1),
        }

    def analyse(self, values: Complexes, lmax: int, spin: int = 0, parts: int = 1) -> Complexes:
        """R, or R and I, of Σ_j Δ_j f_j ₛY*(j), the plain pixel sum: (parts, m, ℓ)."""
        if parts == 2 and not spin:
            return np.concatenate([self.analyse(x, lmax) for x in (values.real, values.imag)])
        precision = np.result_type(values.dtype, np.complex64)
        alm = np.zeros((parts, self.mmax(lmax) + 1, lmax + 1), precision)
        if values.any():
            self._fill(alm, values, spin)
        return alm

    def _fill(self, alm: Complexes, values: Complexes, spin: int) -> None:
        mmax = alm.shape[1] - 1
        leg = np.empty((2 if spin else 1, len(self.rings.theta), mmax + 1), alm.dtype)
        area = -self.rings.area if spin else self.rings.area
        for rings, own, inside in self._runs():
            whole = np.zeros((len(leg), len(inside)), alm.real.dtype)
            whole[0][inside] = values[own].real
            if spin and np.iscomplexobj(values):
                whole[1][inside] = values[own].imag
            options = {"mmax": mmax, "ringfactor": area[rings], **self._along(rings)}
            ducc0.sht.map2leg(map=whole, leg=leg[:, rings], **options)
        ducc0.sht.leg2alm(leg=leg, **self._across(alm, spin))

    def synthesise(self, alm: Complexes, spin: int = 0) -> Complexes:
        """Σ (R + iI) ₛY at the pixels, from R or from both: (parts, m, ℓ). Spin 0 is real."""
        leg = ducc0.sht.alm2leg(**self._across(np.ascontiguousarray(alm), spin))
        values = np.empty(len(self.areas), alm.dtype if spin else alm.real.dtype)
        for rings, own, inside in self._runs():
            whole = ducc0.sht.leg2map(leg=leg[:, rings], **self._along(rings))
            values.real[own] = whole[0][inside]
            if spin:
                values.imag[own] = whole[1][inside]
        return np.negative(values, out=values) if spin else values

    def spectrum(self, values: Floats, lmax: int) -> Floats:
        """W_L, the spectrum of a real map: (lmax + 1,)."""
        (alm,) = self.analyse(values, lmax)
        return cross_power(alm, alm, np.arange(lmax + 1))
