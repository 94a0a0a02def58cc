"""The paper's Knox-type error, ΔD_b = √(2/ν_b) (D_b + N_b), for any pair of components."""

import numpy as np

from gaborcl._survey.bands import Bands, dl_per_cl
from gaborcl._survey.fields import as_matrix, field_of, geometric_means, spin_rows
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints


def _effective(survey: Survey, component: str, middle: Ints) -> tuple[Floats, Floats]:
    """f_sky w₂²/w₄ (bins,) and σ²Δ (channels, bins), under the `middle` inputs' windows."""
    index = survey.components.index(component)
    # Bins whose middle inputs have the same windows share their sums.
    choices = np.array([windows[index].window_of[middle] for windows in survey.windows])
    distinct, choice_of = np.unique(choices, axis=1, return_inverse=True)
    squares = np.zeros((distinct.shape[1], len(survey.pixels)))
    for patch, chosen in enumerate(distinct):
        view = survey.view(patch)
        squares[:, view.index] += view.weights(component)[chosen] ** 2
    w2, w4 = squares @ survey.areas, squares**2 @ survey.areas
    field = field_of(survey.stokes, component)
    levels = np.array([survey.noise_level(channel, field) for channel in survey.channels])
    mean_levels = levels @ (squares * survey.areas).T / w2
    return (w2**2 / w4 / (4 * np.pi))[choice_of], mean_levels[:, choice_of]


def knox_error(survey: Survey, bands: Bands, *, noise: bool = True) -> Floats:
    """The error of each reported band, in µK², for the configured spectra and white noise.

    ν_b = Σ_ℓ (2ℓ+1) f_sky w₂²/w₄. Many patches count as one window, with G² = Σ G²_patch.
    """
    reported = bands.reported[: bands.reported_count]
    centres = (bands.lmin + bands.lmax)[: len(reported)] / 2
    middle = np.abs(survey.ells - centres[:, None]).argmin(axis=1)
    by_component = [_effective(survey, component, middle) for component in survey.components]
    fractions, levels = map(np.array, zip(*by_component, strict=True))
    # White noise of unit level as a band power, freed of each beam.
    white = bands.summed(dl_per_cl(survey.lmax))[reported]
    per_level = white / bands.summed(survey.beams**2)[..., reported]
    shapes = np.array([channel.noise.power_over_white(survey.lmax) for channel in survey.channels])
    over_white = shapes[:, spin_rows(survey.stokes)][..., survey.ells[middle]]
    noises = levels.swapaxes(0, 1) * per_level * over_white
    pairing = survey.pairing
    cmb = as_matrix(survey.stokes, bands.fiducial[bands.reported].reshape(-1, len(reported)))
    sky = np.tile(cmb, (pairing.channels, pairing.channels, 1))
    total = pairing.as_matrix(sky, noises.reshape(len(sky), -1) if noise else np.zeros(()))
    variance = np.einsum("sp,pqb,sq->sb", pairing.shares, pairing.wick(total), pairing.shares)
    modes = bands.summed(2 * np.arange(survey.lmax + 1) + 1)[reported]
    return np.sqrt(variance / (modes * geometric_means(survey.stokes, fractions))).ravel()
