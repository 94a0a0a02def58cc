"""Spin-weighted Legendre functions, ₛY_ℓm = ₛλ_ℓm(θ) exp(imφ).

ₛλ_ℓm = (−1)ˢ √((2ℓ+1)/4π) d^ℓ_{m,−s}, so that ð raises s with a positive factor.
"""

from collections.abc import Iterator, Sequence
from math import lgamma

import numpy as np

from gaborcl._sphere.directions import m_cut
from gaborcl._types import Floats, Ints

_RESCALE_EVERY = 32
_LOG_NEGLIGIBLE = -230.0
_CHUNK_ELEMENTS = 2**23


def ladder(ell: Floats, m: Floats | int, spin: int = 0) -> Floats:
    """ε_ℓ such that (cos θ + ms/ℓ(ℓ+1)) λ_ℓ = ε_ℓ+1 λ_ℓ+1 + ε_ℓ λ_ℓ−1."""
    spun = 1 - (spin / np.maximum(ell, 1)) ** 2
    return np.sqrt((ell**2 - m**2) * spun / (4 * ell**2 - 1))


def legendre(ms: Ints, count: int, theta: Floats, spin: int = 0) -> Floats:
    """ₛλ_{m+j, m}(θ) for j < `count`, and zero where ℓ < |s|: (count, ms, theta).

    The first function underflows long before those that grow from it do, so the recurrence in ℓ
    carries a logarithmic scale of its own.
    """
    m, lowest = ms[:, None].astype(float), np.maximum(ms, abs(spin))
    ell = lowest[:, None] + np.arange(count + 1.0)[:, None, None]
    epsilon = ladder(ell, m, spin)
    up, back = 1 / epsilon[1:], epsilon[:-1] / epsilon[1:]
    shift = m * spin / np.maximum(ell * (ell + 1), 1)
    sines, cosines = np.abs(ms + spin), np.abs(ms - spin)
    log_norm = [
        lgamma(a + b + 2) - lgamma(a + 1) - lgamma(b + 1)
        for a, b in zip(sines.tolist(), cosines.tolist(), strict=True)
    ]
    log_scale = 0.5 * (np.array(log_norm)[:, None] - np.log(4 * np.pi))
    log_scale = log_scale + np.outer(sines, np.log(np.sin(theta / 2)))
    log_scale += np.outer(cosines, np.log(np.cos(theta / 2)))
    x = np.cos(theta)
    values = np.empty((count + 1, len(ms), len(theta)))
    values[0] = (-1.0) ** np.where(m + spin > 0, m, spin)
    previous, scratch = np.zeros((2, *log_scale.shape))
    for start in range(0, count, _RESCALE_EVERY):
        stop = min(start + _RESCALE_EVERY, count)
        for j in range(start, stop):
            following = values[j + 1]
            np.multiply(values[j], x + shift[j] if spin else x, out=following)
            following *= up[j]
            following -= np.multiply(previous, back[j], out=scratch)
            previous = values[j]
        size = np.hypot(values[stop], previous)
        previous = previous / size
        values[stop] /= size
        values[start:stop] *= np.where(log_scale > _LOG_NEGLIGIBLE, np.exp(log_scale), 0.0)
        log_scale += np.log(size)
    for column in np.flatnonzero(lowest > ms):
        values[:, column] = np.roll(values[:, column], late := lowest[column] - ms[column], axis=0)
        values[:late, column] = 0
    return values[:count]


def orders_at_once(lmax: int, rings: float) -> int:
    return int(np.clip(_CHUNK_ELEMENTS // ((lmax + 1) * rings), 4, 32))


def legendre_by_m(
    theta: Floats, lmax: int, spins: Sequence[int] = (0,)
) -> Iterator[tuple[int, slice, dict[int, list[Floats]]]]:
    """For each m that reaches the rings: m, the rings it reaches, and each spin's functions.

    Those are (ℓ = m..lmax, rings): [λ] for spin 0, and [F₊, F₋] with F± = (ₛλ ± (−1)ˢ ₋ₛλ)/2
    otherwise. A map a + ib = Σ (R + iI) ₛY has the ring coefficients a_m = Σ F₊R + F₋ iI and
    i b_m = Σ F₋R + F₊ iI, so every matrix is real.
    """
    reach = np.minimum(m_cut(lmax * np.sin(theta)), lmax)
    mmax = int(reach.max())
    signed = sorted({sign * spin for spin in spins for sign in (1, -1)})
    step = orders_at_once(lmax, len(theta))

    def reached(m: int) -> slice:
        rings = np.flatnonzero(reach >= m)
        return slice(int(rings[0]), int(rings[-1]) + 1)

    for first in range(0, mmax + 1, step):
        ms = np.arange(first, min(first + step, mmax + 1))
        outer = reached(first)
        values = {s: legendre(ms, lmax + 1 - first, theta[outer], s) for s in signed}
        for index, m in enumerate(ms.tolist()):
            rings = reached(m)
            inner = slice(rings.start - outer.start, rings.stop - outer.start)
            at_m = {s: table[: lmax + 1 - m, index, inner] for s, table in values.items()}
            yield m, rings, {s: halves(at_m, s) for s in spins}


def halves(of_spin: dict[int, Floats], spin: int) -> list[Floats]:
    """[λ] or [F₊, F₋], from the functions of both signs of a spin."""
    if not spin:
        return [of_spin[0]]
    plus, minus = of_spin[spin], of_spin[-spin]
    pair = [(plus + minus) / 2, (plus - minus) / 2]
    return pair[::-1] if spin % 2 else pair


def wigner_d(lmax: int, theta: Floats, m: int = 0, other: int = 0) -> Floats:
    """d^ℓ_{m, other}(θ) for m ≥ 0 and 0 < θ < π, which is P_ℓ by default: (lmax + 1, theta)."""
    values = legendre(np.array([m]), lmax + 1 - m, theta, -other)[:, 0]
    values *= (-1) ** abs(other) * np.sqrt(4 * np.pi / (2 * np.arange(m, lmax + 1) + 1))[:, None]
    return np.pad(values, ((m, 0), (0, 0))) if m else values
