"""What is done alike to beams and maps from files and from Python."""

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._resolution.band_limit import extend_beam
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import FWHM_PER_SIGMA
from gaborcl._types import Floats, Ints

# 20° in radians, and narrower than the beam of any survey in arcmin.
_RADIANS_BELOW = 0.35


def beam_to(beam: float | Floats, lmax: int, name: str | None = None) -> Floats:
    """B_ℓ (2, lmax + 1), from a FWHM in arcmin or from B_ℓ of any length."""
    return (
        extend_beam(beam, lmax, name) if isinstance(beam, np.ndarray) else gaussian_beam(beam, lmax)
    )


def smoothing(
    beam: float | Floats, geometry: Geometry, lmax: int, *, averaged: bool, name: str
) -> Floats:
    """The beam, times the pixel window if the sky is `averaged` over each pixel: (2, lmax + 1)."""
    pixel = 60 * np.degrees(geometry.pixel_size)
    if not isinstance(beam, np.ndarray) and 0 < beam < min(_RADIANS_BELOW, pixel / 10):
        log.warning(
            "%s is %.3g arcmin, far below a pixel of %.3g. If it is in radians, give %.4g instead.",
            *(name, beam, pixel, 60 * np.degrees(beam)),
        )
    return beam_to(beam, lmax, name) * (geometry.pixel_window(lmax) if averaged else 1)


def masked_zeros(values: Floats, mask: Floats) -> Ints:
    """The unmasked pixels at which a field (parts, pixels) is exactly 0, if that is far commoner
    than any other value: someone has multiplied it by a mask.
    """
    zeros: Ints = (values == 0).all(axis=0) & (mask > 0)
    if zeros.sum() > 10:
        _, counts = np.unique(values[0, ~zeros & (mask > 0)], return_counts=True)
        if zeros.sum() > 10 + 3 * counts.max(initial=0):
            return zeros
    return np.zeros_like(zeros)


def on_survey(values: Floats, survey: Survey, name: str, cure: str) -> Floats:
    """A map (Stokes parameters, survey pixels) with zeros where it is masked, and no NaN."""
    kept = np.repeat(survey.mask > 0, [field.parts for field in survey.fields], axis=0)
    values = np.where(kept, values, 0.0)
    if np.isnan(values).any():
        raise InputError(f"{name} has NaN or UNSEEN pixels in a patch. {cure}")
    return values


def gaussian_beam(fwhm_arcmin: float, lmax: int) -> Floats:
    """B_ℓ = exp(−(ℓ(ℓ+1) − s²)σ²/2) for spins 0 and 2: (2, lmax + 1)."""
    ell = np.arange(lmax + 1)
    sigma = np.radians(fwhm_arcmin / 60) / FWHM_PER_SIGMA
    return np.exp(-0.5 * np.maximum(ell * (ell + 1) - np.array([[0], [4]]), 0) * sigma**2)
