"""A check that catches a map in the wrong unit."""

import numpy as np

from gaborcl._errors import InputError
from gaborcl._sphere.pixels import pixel_area
from gaborcl._survey.fields import autos
from gaborcl._survey.survey import Channel, Survey
from gaborcl._survey.templates import Removal
from gaborcl._types import Floats

_MAX_RMS_RATIO = 30


def check_rms(survey: Survey, channel: Channel, maps: Floats, name: str, cure: str) -> None:
    """Refuse maps (Stokes parameters, pixels) whose rms in the first patch is far from expected,
    once their templates, and the temperature's monopole and dipole, are removed.
    """
    view, ell = survey.view(0), np.arange(survey.lmax + 1)
    sky, predictors = survey.cl, "spectrum and noise"
    if survey.foregrounds and channel.passband:
        sky = sky + survey.foregrounds.spectra(survey.stokes, [channel.passband], survey.lmax)[0, 0]
        predictors = "spectrum, foregrounds and noise"
    for field in survey.fields:
        weight = view.weight_on_pixels(view.windows(field.components[0]).weights[0], field)
        if field.spin:
            unknown = view.templates(field)
        else:
            unknown = view.with_dipoles(survey.templates[:, field.rows, view.index])
        rest = Removal.of(unknown, weight).apply(maps[field.rows, view.index])
        found = np.average((rest**2).mean(axis=0), weights=weight)
        beam = channel.beam[field.spin_row]
        signal = sky[autos(survey.stokes)[field.rows]].mean(axis=0) * beam**2
        white = np.average(field.variance(channel.variance[:, view.index]), weights=weight)
        over_white = channel.noise.power_over_white(survey.lmax)[field.spin_row]
        rising_noise = white * pixel_area(survey.nside) * np.maximum(over_white - 1, 0)
        by_ell = (2 * ell + 1) * (signal + rising_noise) / (4 * np.pi)
        expected = by_ell[ell > 1 / view.radius].sum() + white
        if not _MAX_RMS_RATIO**-2 < found / expected < _MAX_RMS_RATIO**2:
            where = " in Q and U" if field.spin else ""
            raise InputError(
                f"{name} has an rms of {np.sqrt(found):.3g} µK{where}, but the {predictors} "
                f"predict {np.sqrt(expected):.3g} µK. {cure}"
            )
