"""From a channel's settings and files to the recipe of its map."""

from functools import partial

import numpy as np

from gaborcl._config.channels import ChannelSettings
from gaborcl._errors import no_warnings
from gaborcl._experiment.reading import (
    read_channel_beam,
    read_channel_transfer,
    read_coverage,
    read_noise_map,
    read_noise_source,
    read_passband,
    read_smoothing,
)
from gaborcl._experiment.settings import Settings
from gaborcl._io import maps
from gaborcl._io.map_file import MapFile
from gaborcl._io.transfer import filter_amplitude
from gaborcl._resolution.instrument import smoothing
from gaborcl._resolution.smoothing import smoothed_map
from gaborcl._survey.fields import fields
from gaborcl._survey.filters.placing import FilterRecipe
from gaborcl._survey.noise import NoiseModel, stokes_variance
from gaborcl._survey.recipe import MapRecipe, Reader
from gaborcl._survey.splits import Splits
from gaborcl._types import Floats, Ints

# Enough of the user's noise simulations to tell their level.
_FILES_FOR_LEVEL = 8
# A foreground map is kept this far past the band limit: the Galaxy rings where it is cut off.
_FOREGROUND_REACH = 1.5


def map_recipe(
    settings: Settings, channel: ChannelSettings, filtering: FilterRecipe | None
) -> MapRecipe:
    foreground = partial(_foreground_map, settings, channel) if channel.foreground_map else None
    return MapRecipe(
        name=channel.name,
        beam=_beam(settings, channel),
        variance=_white_level(settings, channel),
        noise=read_noise_source(settings, channel),
        passband=read_passband(channel),
        foreground_map=foreground,
        mask=partial(_coverage, settings, channel) if channel.observed else None,
        splits=Splits.equal(channel.split_count) if channel.splits else None,
        filter=filtering,
        averaged=settings.switched_on(settings.config.pixel_window),
    )


def _coverage(settings: Settings, channel: ChannelSettings, pixels: Ints) -> Floats:
    # Other maps may share this survey, so each one's own job speaks of it.
    with no_warnings():
        return read_coverage(settings, channel, pixels)


def _beam(settings: Settings, channel: ChannelSettings) -> Floats:
    """A channel's beam, with its transfer and any pixel window: (2, lmax + 1)."""
    file = channel.beam.file if channel.beam else None
    beam = smoothing(
        read_channel_beam(settings, channel),
        settings.geometry,
        settings.lmax,
        averaged=settings.switched_on(settings.config.pixel_window),
        name=str(file or f"{channel.key('beam')}.fwhm_arcmin"),
    )
    return beam * filter_amplitude(read_channel_transfer(settings, channel), settings.lmax)


def _white_level(settings: Settings, channel: ChannelSettings) -> NoiseModel | Reader:
    if channel.noise.file:
        return partial(read_noise_map, settings, channel)
    if channel.noise.files:
        return partial(_simulated_level, settings, settings.maps[channel.name].noise)
    return channel.noise.level()


def _simulated_level(settings: Settings, files: list[MapFile], pixels: Ints) -> Floats:
    """An even variance that stands in for noise simulations, NaN where they have no data."""
    squares = np.mean(
        [maps.read_sky([file], pixels, quiet=True) ** 2 for file in files[:_FILES_FOR_LEVEL]],
        axis=0,
    )
    rows = []
    for field in fields(settings.config.stokes):
        power = squares[field.rows].mean(axis=0)
        level = np.where(seen := power > 0, np.median(power[seen]) if seen.any() else 0, np.nan)
        rows.append(stokes_variance("QU" if field.spin else "I", level, 1.0))
    return np.concatenate(rows)


def _foreground_map(settings: Settings, channel: ChannelSettings, pixels: Ints) -> Floats:
    """The foregrounds as a channel sees them: (Stokes parameters, pixels), NaN where blank."""
    files, ours = settings.maps[channel.name].foreground, settings.geometry
    theirs = files[0].geometry
    lmax = min(int(_FOREGROUND_REACH * settings.lmax), ours.band_limit, theirs.band_limit)
    if lmax < settings.bins.edges[-1] - 1:
        files[0].notice(f"has {theirs}, so it adds nothing above ℓ = {lmax}.")
    beam = read_smoothing(settings, channel, lmax)
    if settings.switched_on(settings.config.pixel_window) and theirs != ours:
        beam *= ours.pixel_window(lmax) / theirs.pixel_window(lmax)
    read, stokes = partial(maps.read_sky, files), settings.config.stokes
    return smoothed_map(read, theirs, stokes=stokes, beam=beam, geometry=ours, pixels=pixels)
