"""Normalised associated Legendre functions, Y_ℓm = λ_ℓm(θ) exp(imφ)."""

from collections.abc import Iterator

import numpy as np

from gaborcl._core.sphere import m_cut
from gaborcl._types import Floats, Ints

_RESCALE_EVERY = 32
_LOG_NEGLIGIBLE = -230.0
_CHUNK_ELEMENTS = 2**23


def ladder(ell: Floats, m: Floats | int) -> Floats:
    """ε_ℓm such that cos θ λ_ℓm = ε_ℓ+1,m λ_ℓ+1,m + ε_ℓm λ_ℓ−1,m."""
    return np.asarray(np.sqrt((ell**2 - m**2) / (4 * ell**2 - 1)))


def legendre(ms: Ints, count: int, theta: Floats) -> Floats:
    """λ_{m+j, m}(θ) for j < `count`: (count, ms, theta).

    λ_mm ∝ sin^m θ underflows long before the functions that grow from it do, so the
    recurrence in ℓ carries a logarithmic scale of its own.
    """
    m = ms[:, None].astype(float)
    epsilon = ladder(m + np.arange(count + 1)[:, None, None], m)
    k = np.arange(1, ms.max() + 1)
    log_norm = np.concatenate([[0.0], np.cumsum(np.log1p(0.5 / k))]) - np.log(4 * np.pi)
    log_scale = 0.5 * log_norm[ms, None] + m * np.log(np.sin(theta))
    x = np.cos(theta)
    values = np.empty((count, len(ms), len(theta)))
    current = np.broadcast_to((-1.0) ** m, log_scale.shape).copy()
    previous = np.zeros_like(current)
    for start in range(0, count, _RESCALE_EVERY):
        stop = min(start + _RESCALE_EVERY, count)
        for j in range(start, stop):
            values[j] = current
            previous *= -epsilon[j]
            previous += x * current
            previous /= epsilon[j + 1]
            current, previous = previous, current
        values[start:stop] *= np.where(log_scale > _LOG_NEGLIGIBLE, np.exp(log_scale), 0.0)
        size = np.hypot(current, previous)
        current /= size
        previous /= size
        log_scale += np.log(size)
    return values


def legendre_by_m(theta: Floats, lmax: int) -> Iterator[tuple[int, slice, Floats]]:
    """For each m that reaches the rings: m, the rings it reaches, and λ as (ℓ = m..lmax, rings)."""
    reach = np.minimum(m_cut(lmax * np.sin(theta)), lmax)
    mmax = int(reach.max())
    step = int(np.clip(_CHUNK_ELEMENTS // ((lmax + 1) * len(theta)), 4, 32))

    def reached(m: int) -> slice:
        rings = np.flatnonzero(reach >= m)
        return slice(int(rings[0]), int(rings[-1]) + 1)

    for first in range(0, mmax + 1, step):
        ms = np.arange(first, min(first + step, mmax + 1))
        outer = reached(first)
        values = legendre(ms, lmax + 1 - first, theta[outer])
        for index, m in enumerate(ms.tolist()):
            rings = reached(m)
            inner = slice(rings.start - outer.start, rings.stop - outer.start)
            yield m, rings, values[: lmax + 1 - m, index, inner]


def legendre_polynomials(lmax: int, theta: Floats) -> Floats:
    """P_ℓ(cos θ): (lmax + 1, theta), for 0 < θ < π."""
    values = legendre(np.array([0]), lmax + 1, theta)[:, 0]
    values *= np.sqrt(4 * np.pi / (2 * np.arange(lmax + 1) + 1))[:, None]
    return values
