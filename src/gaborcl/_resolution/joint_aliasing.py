"""Aliasing in any number of channels, judged one map at a time."""

from dataclasses import replace

from gaborcl._resolution.aliasing import NOTICEABLE, Unresolved, aliasing_warnings
from gaborcl._survey.bands import Bins
from gaborcl._survey.combined import combined
from gaborcl._survey.survey import Survey


def as_one_map(survey: Survey, beyond: Unresolved) -> tuple[Survey, Unresolved]:
    """Channels that are fitted together count as one, with combined noise and the sharpest beam."""
    if survey.joint:
        beyond = replace(beyond, beams=beyond.beams.max(axis=0, keepdims=True))
    return combined(survey, sharpest=True), beyond


def cmb_aliasing_warnings(
    survey: Survey, bins: Bins, beyond: Unresolved, sigmas: float = NOTICEABLE
) -> list[str]:
    """Which bins the CMB's own small scales are likely to bias."""
    one_map, beyond = as_one_map(survey, beyond)
    return aliasing_warnings(one_map, bins, beyond, sigmas)


def foreground_aliasing_warnings(survey: Survey, bins: Bins, beyond: Unresolved) -> list[str]:
    """Which channels' own spectra the foregrounds' small scales are likely to bias."""
    if survey.foregrounds is None:
        return []
    reach, found = beyond.beams.shape[-1] - 1, {}
    for channel, passband, beam in zip(
        survey.channels, survey.passbands, beyond.beams, strict=True
    ):
        cl = survey.foregrounds.parts(survey.stokes, [passband], reach).sum(axis=0)[0, 0]
        sky = survey.cl + cl[:, : survey.lmax + 1]
        alone = replace(survey, cl=sky, channels=(channel,), auto_spectra=True, foregrounds=None)
        if texts := aliasing_warnings(alone, bins, replace(beyond, cl=cl, beams=beam[None])):
            found[channel.name] = texts[0]
    if not found:
        return []
    first = next(iter(found))
    return [f"The foregrounds alias in {', '.join(found)}. In the map of {first}: {found[first]}"]
