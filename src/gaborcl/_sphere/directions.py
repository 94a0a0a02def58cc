"""Directions on the sphere, and frames about them. Angles are in radians unless named `_deg`."""

import numpy as np

from gaborcl._types import Complexes, Floats, Ints


def frame(lon_deg: float, lat_deg: float) -> Floats:
    """Rows x, y, z of a right-handed frame whose z axis points at (lon, lat)."""
    lon, lat = np.radians([lon_deg, lat_deg])
    z = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    y = np.array([-np.sin(lon), np.cos(lon), 0.0])
    return np.array([np.cross(y, z), y, z])


def angle_between(vectors: Floats, centre: Floats) -> Floats:
    """Angles between unit vectors (..., 3), accurate near 0 and π."""
    chords = (vectors - centre, vectors + centre)
    near, far = (np.sqrt(np.einsum("...i,...i->...", chord, chord)) for chord in chords)
    return 2 * np.arctan2(near, far)


def azimuth(vectors: Floats, axes: Floats) -> Floats:
    """φ in [0, 2π) of unit vectors (n, 3) in the frame whose rows are `axes`."""
    return np.arctan2(vectors @ axes[1], vectors @ axes[0]) % (2 * np.pi)


def frame_phase(vectors: Floats, axes: Floats) -> Complexes:
    """exp(iψ) such that a spin-s value in the map's frame is exp(isψ) times that in `axes`."""
    theta, phi = angle_between(vectors, axes[2]), azimuth(vectors, axes)
    local = [np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)]
    outward = np.stack(local, axis=1) @ axes
    x, y, _ = vectors.T
    east = x * outward[:, 1] - y * outward[:, 0]
    return (1j * east - outward[:, 2]) / np.hypot(x, y)


def even_grid(count: int) -> tuple[Floats, Floats]:
    """Longitudes and latitudes, in degrees, of a Fibonacci lattice of `count` points."""
    index = np.arange(count)
    lat = np.degrees(np.arcsin(1 - (2 * index + 1) / count))
    return index * 180 * (3 - np.sqrt(5)) % 360, lat


def m_cut(ell_sin_theta: Floats | float) -> Ints:
    """The m beyond which λ²_ℓm(θ) is below 1e-13 of its peak, given x = ℓ sin θ."""
    x = np.asarray(ell_sin_theta)
    return np.asarray(x + 6 * np.cbrt(x) + 5, dtype=np.int64)
