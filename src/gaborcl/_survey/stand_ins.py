"""Simpler surveys that stand in for a real one."""

from dataclasses import replace

import numpy as np

from gaborcl._survey.survey import Survey
from gaborcl._survey.weights import InputWindows
from gaborcl._survey.windows import Patch, Window, outline, patch_pixels

# A footprint keeps at least this many pixels, so that its shape survives.
_LEAST_PIXELS = 50_000


def on_pole(survey: Survey, window: Window) -> Survey:
    """A survey's sky through one unmasked window on the north pole, with no noise."""
    patch = Patch(lon=0, lat=90, window=window)
    pixels = patch_pixels(survey.disc_geometry, patch)
    quiet = [c.with_variance(np.zeros((len(c.variance), len(pixels)))) for c in survey.channels]
    plain = InputWindows.single(outline(window), len(survey.ells))
    return replace(
        survey,
        geometry=survey.disc_geometry,
        channels=tuple(quiet),
        pixels=pixels,
        mask=np.ones((len(survey.mask), len(pixels))),
        patches=(patch,),
        footprint=False,
        templates=np.zeros((0, len(survey.stokes), len(pixels))),
        purify=False,
        windows=((plain,) * len(survey.components),),
    )


def with_band_limit(survey: Survey, lmax: int) -> Survey:
    """The survey without the multipoles above `lmax`."""
    return replace(
        survey,
        cl=survey.cl[:, : lmax + 1],
        channels=tuple(channel.up_to(lmax) for channel in survey.channels),
        omitted_multipoles=survey.omitted_multipoles + max(survey.lmax - lmax, 0),
    )


def with_first_inputs(survey: Survey, count: int) -> Survey:
    """The survey with only so many inputs. Windows are numbered as the inputs first use them."""
    windows = tuple(
        tuple(replace(own, window_of=own.window_of[:count]) for own in patch)
        for patch in survey.windows
    )
    return replace(survey, ells=survey.ells[:count], windows=windows)


def coarsened(survey: Survey) -> Survey:
    """A footprint on the coarsest pixels that resolve its inputs, sampled at their centres."""
    fine = coarse = survey.geometry
    while (
        coarse.sampled_limit >= 2 * survey.ells[-1]
        and len(survey.pixels) * coarse.count / fine.count > 4 * _LEAST_PIXELS
        and (halved := coarse.coarser(2)) is not None
    ):
        coarse = halved
    if coarse == fine:
        return survey
    pixels, index = fine.central_children(coarse, survey.pixels)
    children = round(fine.count / coarse.count)
    channels = [c.with_variance(c.variance[:, index] / children) for c in survey.channels]
    resampled = replace(
        survey,
        geometry=coarse,
        channels=tuple(channels),
        pixels=pixels,
        mask=survey.mask[:, index],
        templates=survey.templates[..., index],
    )
    return with_band_limit(resampled, coarse.band_limit)
