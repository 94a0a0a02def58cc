"""The paper's Knox-type error, ΔD_b = √(2/ν_b) (D_b + N_b)."""

import numpy as np

from gaborcl._core import sphere
from gaborcl._core.bands import Bands, dl_per_cl
from gaborcl._core.survey import Survey
from gaborcl._types import Floats


def knox_error(survey: Survey, bands: Bands, *, noise: bool = True) -> Floats:
    """The error of each reported band, in µK², for the configured spectrum and white noise.

    ν_b = Σ_ℓ (2ℓ+1) f_sky w₂²/w₄. Many patches count as one window, with G² = Σ G²_patch.
    """
    ell, area = np.arange(survey.lmax + 1), sphere.pixel_area(survey.nside)
    middle = np.abs(survey.ells - (bands.lmin + bands.lmax)[:, None] / 2).argmin(axis=1)
    # Bands whose middle inputs have the same windows share their sums.
    choices = np.array([windows.window_of[middle] for windows in survey.windows])
    distinct, choice_of = np.unique(choices, axis=1, return_inverse=True)
    squares = np.zeros((distinct.shape[1], len(survey.pixels)))
    for patch, chosen in enumerate(distinct):
        view = survey.view(patch)
        squares[:, view.index] += view.weights[chosen] ** 2
    sky_fraction = squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1) * area / (4 * np.pi)
    levels = [squares @ c.variance / squares.sum(axis=1) * area * noise for c in survey.channels]
    errors = np.empty(bands.reported_count)
    for b, (low, high, choice) in enumerate(zip(bands.lmin, bands.lmax, choice_of, strict=True)):
        inside, power = slice(low, high + 1), bands.fiducial[bands.reported][b]
        totals = [
            power
            + level[choice] * (dl_per_cl(survey.lmax)[inside]).mean() / (c.beam[inside] ** 2).mean()
            for level, c in zip(levels, survey.channels, strict=True)
        ]
        variance = totals[0] * totals[-1] + (totals[0] if len(totals) == 1 else power) ** 2
        errors[b] = np.sqrt(variance / ((2 * ell[inside] + 1).sum() * sky_fraction[choice]))
    return errors
