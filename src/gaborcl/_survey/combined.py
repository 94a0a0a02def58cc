"""The one channel that stands for several: the CMB as their best combination sees it.

Every channel is given this one's windows and weights. Then all their pairs see nearly the same
modes, and the foregrounds' own scatter cancels when they are fitted.
"""

from dataclasses import replace

import numpy as np

from gaborcl._sphere.pixels import pixel_area
from gaborcl._survey.fields import Field
from gaborcl._survey.sources.coloured import ColouredNoise
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._survey.survey import Channel, Survey
from gaborcl._types import Floats

# Keeps the channels' covariance invertible where there is no noise.
_REGULARISER = 1e-12


def _typical_level(survey: Survey, channel: Channel, field: Field) -> float:
    """σ²Δ as inverse-variance weights see it."""
    variance = field.variance(channel.variance)[survey.mask[field.index] > 0]
    if not variance.all():
        return float(variance.mean() * pixel_area(survey.nside))
    return float((1 / variance).sum() / (1 / variance**2).sum() * pixel_area(survey.nside))


def _least_variance(
    survey: Survey, field: Field, levels: Floats, beam: Floats
) -> tuple[Floats, Floats]:
    """The weights (ℓ, channels) that keep the CMB under `beam` and leave the least of the noise and
    foregrounds, w ∝ M⁻¹b, and the power 1/bᵀM⁻¹b that they leave (ℓ,). Polarisation follows B.
    """
    row, spectrum = field.spin_row, survey.spectra.index(2 * field.components[-1])
    beams = np.array([channel.beam[row] for channel in survey.channels]).T
    shapes = np.array([c.noise.power_over_white(survey.lmax)[row] for c in survey.channels]).T
    unwanted = survey.foreground_spectra[:, :, spectrum].transpose(2, 0, 1)
    unwanted = unwanted * beams[:, :, None] * beams[:, None, :]
    diagonal = np.einsum("lcc->lc", unwanted)
    diagonal += levels * shapes
    diagonal += _REGULARISER * (diagonal + survey.cl[spectrum].max() * 1e-6) + 1e-100
    relative = np.divide(beams, beam[:, None], out=np.ones_like(beams), where=beam[:, None] > 0)
    solved = np.linalg.solve(unwanted, relative[..., None])[..., 0]
    power = 1 / (solved * relative).sum(axis=1)
    return solved * power[:, None], power


def combined(survey: Survey) -> Survey:
    """The survey itself if it needs no joint fit. Otherwise one channel, with the sharpest beam,
    whose noise is all that the channels' least-variance combination leaves beside the CMB.
    """
    if not survey.joint:
        return survey
    beam = np.max([channel.beam for channel in survey.channels], axis=0)
    variance, ratio = np.zeros_like(survey.channels[0].variance), np.ones_like(beam)
    for field in survey.fields:
        levels = np.array([_typical_level(survey, channel, field) for channel in survey.channels])
        weights, power = _least_variance(survey, field, levels, beam[field.spin_row])
        # The noise's pattern is that of the combination at the middle input.
        squares = weights[survey.ells[len(survey.ells) // 2]] ** 2
        for square, channel in zip(squares, survey.channels, strict=True):
            variance[field.noise_rows] += square * channel.variance[field.noise_rows]
        if levels.any():
            ratio[field.spin_row] = power / (squares @ levels)
    noise = WhiteNoise() if np.allclose(ratio[:, 2:], 1, 1e-6) else ColouredNoise(ratio)
    channel = Channel(beam, noise.with_variance(variance))
    return replace(survey, channels=(channel,), auto_spectra=True, foregrounds=None)
