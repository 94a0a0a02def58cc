"""Windows shaped on the signal-to-noise ratio: G(θ) = taper(θ) / (C_p B_p² + σ²(θ)Δ)."""

import numpy as np

from gaborcl._core import sphere
from gaborcl._core.coupling import Coupling
from gaborcl._core.transform import Transform
from gaborcl._core.windows import (
    Adaptive,
    FixedWindow,
    InputWindows,
    Tabulated,
    TopHat,
    profile,
    radius,
)
from gaborcl._types import Floats, Ints

# Neighbouring pivots differ by this factor in power; the errors barely feel a mismatch of half
# that.
_PIVOT_RATIO = 4.0
# Tapers on offer, as fractions of the radius.
_TAPERS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
# A wider taper must gain this much, since each distinct window costs a transform.
_HANDICAP = 1.015


def _pivots(signal: Floats, noise: Floats) -> Floats:
    """For each input's signal power, the pivot C_p B_p²; infinite where the noise is even."""
    low, high = noise.min(), noise.max()
    if high - low <= 1e-3 * low or low == 0:
        return np.full(len(signal), np.inf)
    power = np.clip(signal, low / _PIVOT_RATIO, high * _PIVOT_RATIO)
    return np.asarray(low * _PIVOT_RATIO ** np.round(np.log(power / low) / np.log(_PIVOT_RATIO)))


def _shape(
    window: Adaptive, taper: float, pivot: float, theta: Floats, noise: Floats
) -> FixedWindow:
    tapered = TopHat(radius_deg=window.radius_deg, taper_deg=float(taper * window.radius_deg))
    if np.isinf(pivot):
        return tapered
    degrees = np.degrees(theta)
    knots = np.concatenate([[0], degrees[degrees < window.radius_deg], [window.radius_deg]])
    weight = profile(tapered, np.radians(knots)) / (pivot + np.interp(knots, degrees, noise))
    return Tabulated(theta_deg=tuple(knots), weight=tuple(weight / weight.max()))


def shape_windows(
    nside: int, window: Adaptive, ells: Ints, signal: Floats, noise: Floats
) -> InputWindows:
    """A window for each input, from the spectrum C_ℓ B_ℓ² and σ²Δ on the patch's rings.

    Each input takes the taper with the least Knox-type error, counting as extra variance the
    power that leaks in from brighter multipoles beyond the kernel's core.
    """
    rings = sphere.cap_rings(nside, radius(window))
    area = rings.nphi * sphere.pixel_area(nside)
    transform = Transform(nside, np.arange(rings.nphi.sum()))
    coupling = Coupling(ells, len(signal) - 1)
    pivots, pivot_of = np.unique(_pivots(signal[ells], noise), return_inverse=True)
    far = np.abs(np.arange(len(signal)) - ells[:, None]) > 6 / radius(window)
    brighter = far * np.maximum(signal - signal[ells, None], 0)
    shapes = [[_shape(window, t, p, rings.theta, noise) for p in pivots] for t in _TAPERS]
    errors = np.empty((len(_TAPERS), len(ells)))
    for error, candidates in zip(errors, shapes, strict=True):
        weights = np.array([profile(shape, rings.theta) for shape in candidates])
        kernel = coupling.kernel(transform, np.repeat(weights, rings.nphi, axis=1), pivot_of)
        squares = weights[pivot_of] ** 2
        power = squares * np.maximum(signal[ells, None] + noise, 1e-30 * signal.max())
        leak = 4 * np.pi * (kernel * brighter).sum(axis=1) / (power @ area)
        error[:] = np.sqrt(power**2 @ area) / (squares @ area) * (1 + leak)
    taper_of = (errors * _HANDICAP ** np.arange(len(_TAPERS))[:, None]).argmin(axis=0)
    used, window_of = np.unique(np.stack([taper_of, pivot_of], 1), axis=0, return_inverse=True)
    return InputWindows(tuple(shapes[t][p] for t, p in used), window_of)
