"""The Cramér–Rao bound: the smallest errors that any analysis of a patch's pixels can have."""

import numpy as np

from gaborcl._core import sphere
from gaborcl._core.bands import Bands
from gaborcl._core.legendre import legendre_by_m
from gaborcl._core.linalg import inverse
from gaborcl._core.survey import Survey
from gaborcl._progress import progress
from gaborcl._types import Floats

# Noise counts as axisymmetric if the pixels' rms scatter about their ring's mean is below this,
# beyond what the profile's own slope gives across one ring.
_AXISYMMETRY = 0.02


def _axisymmetric_noise(survey: Survey) -> Floats | None:
    """σ²Δ on the rings, if the survey is one unmasked patch of one map with such noise."""
    channel = survey.channels[0]
    if len(survey.patches) > 1 or len(survey.channels) > 1 or channel.correlated:
        return None
    if np.ptp(survey.mask) > 0 or not (channel.variance > 0).all():
        return None
    view = survey.view(0)
    level = view.ring_noise(channel)
    theta = sphere.cap_rings(survey.nside, view.windows.radius).theta
    smooth = np.interp(view.theta, theta, level) / sphere.pixel_area(survey.nside)
    slope = np.sqrt(np.mean(np.diff(np.log(level)) ** 2))
    return level if np.std(channel.variance / smooth) < _AXISYMMETRY + slope / 2 else None


def error_bound(survey: Survey, bands: Bands, powers: Floats) -> Floats:
    """The bound on each reported band's error, in µK², if the true band powers are `powers`.

    The pixels' covariance is block-diagonal in m, so F_bb′ = ½ Σ_m tr(C⁻¹ C_b C⁻¹ C_b′) over
    matrices on the rings. The result is NaN for surveys without that symmetry, or without noise.
    """
    level = _axisymmetric_noise(survey)
    if level is None:
        return np.full(bands.reported_count, np.nan)
    rings = sphere.cap_rings(survey.nside, survey.windows[0].radius)
    whitening = np.sqrt(rings.nphi * sphere.pixel_area(survey.nside) / level)
    shapes = bands.spectra[:-1] * survey.transfer
    signal, response = powers @ shapes, shapes.sum(axis=0)
    fisher = np.zeros((bands.count, bands.count))
    room = np.empty(bands.count * len(rings.theta) ** 2)
    orders = int(sphere.m_cut(survey.lmax * np.sin(rings.theta).max()))
    for m, reached, legendre in progress(
        legendre_by_m(rings.theta, survey.lmax), orders, "bound, m"
    ):
        # A ring of N pixels holds no Fourier mode beyond N/2.
        basis = legendre * (whitening * (2 * m <= rings.nphi))[reached]
        scaled = basis * np.sqrt(signal[m:, None])
        factor = np.linalg.cholesky(scaled.T @ scaled + np.eye(basis.shape[1]))
        # A product with the inverse is much quicker than solving for so many columns.
        white = (basis * np.sqrt(response[m:, None])) @ np.linalg.inv(factor).T
        first = max(0, int(np.searchsorted(bands.edges, m, side="right")) - 1)
        limits = np.maximum(bands.edges[first:] - m, 0)
        parts = np.split(white[limits[0] :], limits[1:-1] - limits[0])
        slopes = room[: len(parts) * factor.size].reshape(len(parts), -1)
        for part, slope in zip(parts, slopes, strict=True):
            np.matmul(part.T, part, out=slope.reshape(factor.shape))
        fisher[first:, first:] += (1.0 if m else 0.5) * (slopes @ slopes.T)
    return np.asarray(np.sqrt(inverse(fisher).diagonal())[bands.reported])
