"""Noise patterns, noise levels and 1/f stripes."""

from dataclasses import dataclass

import ducc0
import numpy as np

from gaborcl._core import sphere
from gaborcl._core.transform import Transform
from gaborcl._core.windows import Patch, centre, radius
from gaborcl._types import Floats, Ints


def white_variance(nside: int, uk_arcmin: float) -> float:
    """σ² per pixel, in µK², of white noise of the given depth."""
    return float(np.radians(uk_arcmin / 60) ** 2 / sphere.pixel_area(nside))


def radial_pattern(vectors: Floats, patch: Patch, edge_ratio: float) -> Floats:
    """σ/σ₀ = 1 + (edge_ratio − 1)(θ/θ_C)² inside the patch, and edge_ratio beyond it."""
    x = sphere.angle_between(vectors, centre(patch)) / radius(patch.window)
    return np.asarray(1 + (edge_ratio - 1) * np.minimum(x, 1) ** 2)


def uneven_pattern(vectors: Floats, patch: Patch, contrast: float) -> Floats:
    """σ/σ₀ between 1 and `contrast`, in smooth lumps about half as wide as the patch."""
    x, y, z = sphere.frame(patch.lon, patch.lat) @ vectors.T * (np.pi / radius(patch.window))
    return np.asarray(
        1 + (contrast - 1) * (1 + np.sin(1.1 * x + 0.5) * np.cos(0.8 * y + 0.3 * z)) / 2
    )


def variance_for_unit_snr(
    nside: int, vectors: Floats, pattern: Floats, patch: Patch, signal: float
) -> float:
    """σ₀² at which noise σ₀·pattern has the power `signal` (C_ℓ B_ℓ², µK²) in the patch.

    The noise is averaged under a Gaussian cut at 3σ at the patch's rim, whatever the patch's
    own window, so that changing the window's shape does not change the instrument.
    """
    x = sphere.angle_between(vectors, centre(patch)) / radius(patch.window)
    weight = np.exp(-9 * x**2) * (x <= 1)
    return float(signal / (np.average(pattern**2, weights=weight) * sphere.pixel_area(nside)))


def ring_average(ring_theta: Floats, theta: Floats, values: Floats, weight: Floats) -> Floats:
    """The weighted mean of `values` at angles `theta` on the nearest of the rings."""
    ring: Ints = np.searchsorted((ring_theta[1:] + ring_theta[:-1]) / 2, theta)
    total = np.bincount(ring, weight, len(ring_theta))
    seen = total > 0
    mean = np.bincount(ring, weight * values, len(ring_theta))[seen] / total[seen]
    return np.asarray(np.interp(ring_theta, ring_theta[seen], mean))


@dataclass(frozen=True)
class Stripes:
    """1/f noise along each HEALPix ring, independent between rings.

    At wavenumber k = max(m, 1)/sin θ along a ring, it adds (knee/k)^slope of the white power.
    """

    knee: float
    slope: float

    def draw(self, transform: Transform, rng: np.random.Generator) -> Floats:
        """One realisation on the transform's pixels, for white noise of unit variance."""
        rings = transform.rings
        m = np.arange(rings.nphi.max() // 2)
        wavenumber = np.maximum(m, 1) / np.sin(rings.theta)[:, None]
        power = (self.knee / wavenumber) ** self.slope / rings.nphi[:, None]
        power *= (2 * m < rings.nphi[:, None]) * np.where(m == 0, 1.0, 0.5)
        leg = rng.standard_normal((*power.shape, 2)).view(complex)[..., 0] * np.sqrt(power)
        return np.asarray(ducc0.sht.leg2map(leg=leg[None], **rings.layout())[0, transform.place])
