"""What the power that a model lacks would do to real maps, in any number of channels."""

from dataclasses import replace

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._moments.kernel import make_kernel
from gaborcl._resolution.aliasing import NOTICEABLE, Unresolved, aliasing_warnings, biased_bins
from gaborcl._resolution.band_limit import extend_spectrum
from gaborcl._survey.bands import Bins
from gaborcl._survey.combined import combined
from gaborcl._survey.survey import Survey


def _as_one_map(survey: Survey, beyond: Unresolved) -> tuple[Survey, Unresolved]:
    """Channels that are fitted together count as one, with combined noise and the sharpest beam."""
    if survey.joint:
        beyond = replace(beyond, beams=beyond.beams.max(axis=0, keepdims=True))
    return combined(survey, sharpest=True), beyond


def cmb_aliasing_warnings(
    survey: Survey, bins: Bins, beyond: Unresolved, sigmas: float = NOTICEABLE
) -> list[str]:
    """Which bins the CMB's own small scales are likely to bias."""
    one_map, beyond = _as_one_map(survey, beyond)
    return aliasing_warnings(one_map, bins, beyond, sigmas)


def _foreground_aliasing_warnings(survey: Survey, bins: Bins, beyond: Unresolved) -> list[str]:
    """Which channels' own spectra the foregrounds' small scales are likely to bias."""
    if survey.foregrounds is None:
        return []
    reach, found = beyond.beams.shape[-1] - 1, {}
    each_channel = zip(survey.channels, survey.passbands, beyond.beams, strict=True)
    for channel, passband, beam in each_channel:
        cl = survey.foregrounds.parts(survey.stokes, [passband], reach).sum(axis=0)[0, 0]
        sky = survey.cl + cl[:, : survey.lmax + 1]
        alone = replace(survey, cl=sky, channels=(channel,), auto_spectra=True, foregrounds=None)
        if texts := aliasing_warnings(alone, bins, replace(beyond, cl=cl, beams=beam[None])):
            found[channel.name] = texts[0]
    if not found:
        return []
    first = next(iter(found))
    return [f"The foregrounds alias in {', '.join(found)}. In the map of {first}: {found[first]}"]


def all_aliasing_warnings(survey: Survey, bins: Bins, beyond: Unresolved) -> list[str]:
    of_cmb = cmb_aliasing_warnings(survey, bins, beyond)
    return of_cmb + _foreground_aliasing_warnings(survey, bins, beyond)


def cut_off_warnings(survey: Survey, weights: Weights, beyond: Unresolved) -> list[str]:
    """Which bins are biased by a model that stops below the band limit, as one in Python may."""
    survey, beyond = _as_one_map(survey, beyond)
    full = survey.geometry.modelled_limit(int(weights.bands.lmax[-1]))
    last = int(np.flatnonzero(survey.cl.any(axis=0))[-1])
    if last >= full:
        return []
    # Little leaks from further up, and the kernel's cost grows as the cube.
    top = min(full, 2 * last)
    above = extend_spectrum(beyond.cl, survey.stokes, top, None).copy()
    above[:, : last + 1] = 0
    window = survey.geometry.pixel_window(top) if beyond.averaged else 1
    channels = tuple(
        replace(channel, beam=beam[:, : top + 1] * window)
        for channel, beam in zip(survey.channels, beyond.beams, strict=True)
    )
    leak = make_kernel(replace(survey, cl=above, channels=channels)).signal
    bias = np.tensordot(weights.reported, leak.reshape(len(leak), -1))
    errors = weights.guided_errors
    if not (named := biased_bins(weights.bands, bias, errors)):
        return []
    return [
        f"The model's spectrum stops at ℓ = {last}. Unless the map's does too, the power above is "
        f"likely to bias {named}. Build the model with lmax={full}."
    ]
