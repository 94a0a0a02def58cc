"""A check that catches a map in the wrong unit."""

import numpy as np

from gaborcl._errors import InputError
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
    for field in survey.fields:
        weight = view.weight_map(view.windows(field.components[0]).weights[0], field)
        if field.spin:
            unknown = view.templates(field)
        else:
            unknown = view.with_dipoles(survey.templates[:, field.rows, view.index])
        rest = Removal.of(unknown, weight).apply(maps[field.rows, view.index])
        found = np.average((rest**2).mean(axis=0), weights=weight)
        cl = survey.cl[autos(survey.stokes)[field.rows]].mean(axis=0)
        by_ell = (2 * ell + 1) * cl * channel.beam[field.spin // 2] ** 2 / (4 * np.pi)
        noise = np.average(field.variance(channel.variance[:, view.index]), weights=weight)
        expected = by_ell[ell > 1 / view.radius].sum() + noise
        if not _MAX_RMS_RATIO**-2 < found / expected < _MAX_RMS_RATIO**2:
            raise InputError(
                f"{name} has an rms of {np.sqrt(found):.3g} µK{' in Q and U' * bool(field.spin)}, "
                f"but the spectrum and noise predict {np.sqrt(expected):.3g} µK. {cure}"
            )
