"""Checks that catch a map in the wrong unit."""

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.fields import Field, autos
from gaborcl._survey.survey import Channel, Survey
from gaborcl._survey.templates import Removal, dipoles
from gaborcl._types import Floats

# Half way, in the logarithm, to the nearest other unit.
_MAX_RMS_RATIO = 30
# From 20 to 353 GHz, the Galaxy's rms in a patch is well within this factor of the CMB's.
_MAX_GALAXY_RATIO = 1000
# A larger map's rms is that of a sample.
_ENOUGH_PIXELS = 2_000_000


def check_rms(survey: Survey, channel: Channel, maps: Floats, name: str, cure: str) -> None:
    """Refuse maps (Stokes parameters, pixels) whose rms in the first patch is far from expected,
    once their templates, and the temperature's monopole and dipole, are removed.
    """
    view = survey.view(0)
    some = slice(None, None, len(view.pixels) // _ENOUGH_PIXELS + 1)
    vectors = view.geometry.vectors(np.ascontiguousarray(view.pixels[some]))
    sky = survey.cl + _foreground_spectra(survey, channel)
    predictors = "spectrum, foregrounds and noise" if survey.foregrounds else "spectrum and noise"
    for field in survey.fields:
        weight = _pixel_weight(survey, field)
        unknown = survey.templates[:, field.rows, view.index][..., some]
        if not field.spin:
            unknown = np.concatenate([dipoles(view.axes @ vectors.T)[:, None], unknown])
        rest = Removal.of(unknown, weight[some]).apply(maps[field.rows, view.index][:, some])
        found = np.sqrt(np.average((rest**2).mean(axis=0), weights=weight[some]))
        signal = _sky_variance(survey, channel, field, sky)
        expected = np.sqrt(signal + _noise_variance(survey, channel, field, weight))
        if not 1 / _MAX_RMS_RATIO < found / expected < _MAX_RMS_RATIO:
            raise InputError(
                f"{_has_rms(name, found, field)}, but the {predictors} predict {expected:.3g} µK. "
                f"{cure}"
            )


def check_foreground_rms(survey: Survey, channel: Channel, name: str, cure: str) -> None:
    """Refuse a channel's foreground map if its rms in the first patch shows a wrong unit.

    A study may rightly model less than its maps hold, or nothing. So a map is too bright only if no
    Galaxy is like it, and where nothing is modelled it is compared with the CMB.
    """
    assert channel.foreground_map is not None
    index, spectra = survey.view(0).index, _foreground_spectra(survey, channel)
    for field in survey.fields:
        squares = (channel.foreground_map[field.rows, index] ** 2).mean(axis=0)
        found = np.sqrt(np.average(squares, weights=_pixel_weight(survey, field)))
        modelled = np.sqrt(_sky_variance(survey, channel, field, spectra))
        cmb = np.sqrt(_sky_variance(survey, channel, field, survey.cl))
        least = modelled / _MAX_RMS_RATIO or cmb / _MAX_GALAXY_RATIO
        most = max(modelled * _MAX_RMS_RATIO, cmb * _MAX_GALAXY_RATIO)
        # Zero is the same in every unit.
        if found and most and not least < found < most:
            other = "the foregrounds predict" if modelled else "the CMB has"
            raise InputError(
                f"{_has_rms(name, found, field)}, but {other} {modelled or cmb:.3g} µK. {cure}"
            )


def _has_rms(name: str, rms: float, field: Field) -> str:
    return f"{name} has an rms of {rms:.3g} µK{' in Q and U' if field.spin else ''}"


def _foreground_spectra(survey: Survey, channel: Channel) -> Floats:
    """The modelled C_ℓ in a channel, shaped like the CMB's."""
    if not (survey.foregrounds and channel.passband):
        return np.zeros_like(survey.cl)
    spectra = survey.foregrounds.spectra(survey.stokes, [channel.passband], survey.lmax)
    return spectra[0, 0]


def _pixel_weight(survey: Survey, field: Field) -> Floats:
    view = survey.view(0)
    return view.weight_on_pixels(view.windows(field.components[0]).weights[0], field)


def _variance_in_patch(survey: Survey, cl: Floats) -> float:
    """Σ (2ℓ + 1) C_ℓ / 4π in µK², over the multipoles that fit in the first patch."""
    ell = np.arange(survey.lmax + 1)
    by_ell = (2 * ell + 1) * cl / (4 * np.pi)
    return float(by_ell[ell > 1 / survey.view(0).radius].sum())


def _sky_variance(survey: Survey, channel: Channel, field: Field, spectra: Floats) -> float:
    """Of I, or of Q or U, for `spectra` (spectra, lmax + 1) under the channel's beam."""
    cl = spectra[autos(survey.stokes)[field.rows]].mean(axis=0)
    return _variance_in_patch(survey, cl * channel.beam[field.spin_row] ** 2)


def _noise_variance(survey: Survey, channel: Channel, field: Field, weight: Floats) -> float:
    variance = field.variance(channel.variance[:, survey.view(0).index])
    white = float(np.average(variance, weights=weight))
    over_white = channel.noise.power_over_white(survey.lmax)[field.spin_row]
    rising = white * survey.view(0).areas.mean() * np.maximum(over_white - 1, 0)
    return white + _variance_in_patch(survey, rising)
