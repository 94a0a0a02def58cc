"""The Gaussian beam."""

import numpy as np

from gaborcl._survey.windows import FWHM_PER_SIGMA
from gaborcl._types import Floats


def gaussian_beam(fwhm_arcmin: float, lmax: int) -> Floats:
    """B_ℓ = exp(−(ℓ(ℓ+1) − s²)σ²/2) for spins 0 and 2: (2, lmax + 1)."""
    ell = np.arange(lmax + 1)
    sigma = np.radians(fwhm_arcmin / 60) / FWHM_PER_SIGMA
    return np.exp(-0.5 * np.maximum(ell * (ell + 1) - np.array([[0], [4]]), 0) * sigma**2)
