"""Transfer functions B_ℓ of the beam and of the pixels."""

import ducc0
import numpy as np

from gaborcl._sphere.legendre import wigner_d
from gaborcl._sphere.pixels import to_nested
from gaborcl._survey.windows import FWHM_PER_SIGMA
from gaborcl._types import Floats

_SAMPLED_PIXELS = 3072
_POINTS_PER_SIDE = 8
_DISTANCE_BINS = 400


def gaussian_beam(fwhm_arcmin: float, lmax: int) -> Floats:
    """B_ℓ = exp(−(ℓ(ℓ+1) − s²)σ²/2) for spins 0 and 2: (2, lmax + 1)."""
    ell = np.arange(lmax + 1)
    sigma = np.radians(fwhm_arcmin / 60) / FWHM_PER_SIGMA
    return np.exp(-0.5 * np.maximum(ell * (ell + 1) - np.array([[0], [4]]), 0) * sigma**2)


def pixel_window(nside: int, lmax: int) -> Floats:
    """The HEALPix pixel window w_ℓ for spins 0 and 2: (2, lmax + 1).

    w²_ℓ is the mean of d^ℓ_ss(γ) over pairs of points that share a pixel. The points are
    sub-pixel centres, in pixels spread evenly over the sphere.
    """
    npix = 12 * nside**2
    count = min(npix, _SAMPLED_PIXELS)
    # Golden-ratio offsets keep the sample from locking to a few longitudes.
    offsets = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    ring = ((np.arange(count) + offsets) * npix / count).astype(np.int64)
    nested = to_nested(nside, ring)
    inside = _POINTS_PER_SIDE**2
    fine = ducc0.healpix.Healpix_Base(nside * _POINTS_PER_SIDE, "NEST")
    points = fine.pix2vec(nested[:, None] * inside + np.arange(inside))
    points -= points.mean(axis=1, keepdims=True)
    norms = (points**2).sum(axis=2)
    first, second = np.triu_indices(inside, 1)
    products = (points @ points.transpose(0, 2, 1))[:, first, second]
    # A grid of n² centres has (1 − 1/n²) of the variance of the area that it samples.
    squares = (norms[:, first] + norms[:, second] - 2 * products).ravel() / (1 - 1 / inside)
    bins = (np.sqrt(squares / squares.max()) * _DISTANCE_BINS).astype(np.int64)
    pairs = np.bincount(bins)
    filled = pairs > 0
    chord = np.sqrt(np.bincount(bins, squares)[filled] / pairs[filled])
    tables = np.array([wigner_d(lmax, 2 * np.arcsin(chord / 2), s, s) for s in (0, 2)])
    tables[1, :2] = 1
    distinct = tables @ pairs[filled] / pairs.sum()
    return np.sqrt(1 / inside + (1 - 1 / inside) * distinct)
