"""How an experiment's channels must agree, once its defaults are filled in."""

import itertools
import math
from pathlib import Path
from typing import Any

from gaborcl._config.channels import ChannelSettings
from gaborcl._config.maps import StokesFiles
from gaborcl._config.section import KeyProblem, problems_of


def check_maps(channels: list[ChannelSettings]) -> None:
    """Every channel has a map of its own, or none has."""
    for key, attribute in (("map", "observed"), ("foreground_map", "foreground_map")):
        lacking = [channel.name for channel in channels if not getattr(channel, attribute)]
        if 0 < len(lacking) < len(channels):
            raise ValueError(
                f"the channel {lacking[0]} has no {key}, but others have. Give one to every "
                "channel, or to none."
            )
    for first, second in itertools.combinations(channels, 2):
        each = itertools.product(first.observed.values(), second.observed.values())
        if any(one.is_same_map(other) for one, other in each):
            raise ValueError(
                f"the channels {first.name} and {second.name} have the same map, so their "
                "noise is not independent. Give each its own."
            )


def check_splits(channels: list[ChannelSettings], nulls: dict[str, list[list[int]]]) -> None:
    """Splits have noise to be measured, and every null test names splits that exist."""
    split = [channel for channel in channels if channel.splits]
    for channel in split:
        if channel.map:
            raise ValueError(
                f"has both {channel.key('map')} and {channel.key('splits')}. Keep one."
            )
        if channel.noise.model == "none":
            raise ValueError(
                f"{channel.key('splits')} need a first guess at their noise, to choose the "
                f"windows. Give {channel.key('noise')} a model."
            )
    most = max((channel.split_count for channel in split), default=0)
    for name, groups in nulls.items():
        if (last := max(map(max, groups))) >= most:
            have = (
                f"are numbered from 0 to {most - 1}. Correct it" if most else "are none. Add them"
            )
            raise ValueError(f"nulls.{name} names split {last}, but the splits {have}.")


def check_uncertainties(channels: list[ChannelSettings], stokes: str, *, foregrounds: bool) -> None:
    """Each uncertainty acts on something, and some gain sets the scale."""
    if all(math.isinf(channel.uncertainties.gain) for channel in channels):
        raise ValueError(
            "every gain is free, so nothing sets the scale of the spectra. Give one channel's "
            "uncertainties.gain a finite width, or 0."
        )
    for channel in channels:
        beam = channel.beam
        lacks = {
            "angle_deg": stokes == "I" and "polarisation. Set stokes to QU or IQU",
            "fwhm_arcmin": not (beam and beam.fwhm_arcmin) and "beam.fwhm_arcmin. Give that",
            "beam_modes": not (beam and beam.file) and "beam.file. Give that",
            "bandpass_shift_ghz": not foregrounds and "foregrounds. Add them",
        }
        for key in channel.uncertainties.stated:
            if lacking := lacks.get(key):
                raise ValueError(
                    f"uncertainties.{key} of {channel.name} needs {lacking}, or remove the key."
                )


def check_noise(channels: list[ChannelSettings]) -> None:
    """Every channel's noise is complete, and independent of the others'."""
    for channel in channels:
        noise, key = channel.noise, channel.key("noise")
        if not noise.model_fields_set:
            raise KeyProblem(channel.prefix + "noise", None)
        with problems_of(key):
            noise.check_complete()
        if noise.spectrum:
            with problems_of(f"{key}.spectrum"):
                noise.spectrum.check_complete()
    for first, second in itertools.combinations(channels, 2):
        if first.noise.files and first.noise.files == second.noise.files:
            raise ValueError(
                "both maps would have the same noise files, so their noise would not be "
                f"independent. Give {second.prefix}noise its own."
            )


def check_filters(channels: list[ChannelSettings]) -> None:
    for channel in channels:
        if channel.filter and channel.transfer:
            raise ValueError(
                f"has both {channel.key('filter')} and {channel.key('transfer')}, so the signal "
                "would be filtered twice. Keep one."
            )
        if channel.filter and channel.filter.pipeline and channel.foreground_map:
            raise ValueError(
                f"{channel.key('foreground_map')} cannot pass through a pipeline, which filters "
                "only the skies that we write. Remove it, or use filter.matrix."
            )


def check_stokes(channels: list[ChannelSettings], stokes: str) -> None:
    """Every map has a file and a column for each Stokes parameter."""
    for channel in channels:
        foreground = {channel.key("foreground_map"): channel.foreground_map}
        for key, section in (channel.observed | foreground).items():
            if section:
                _check_columns(key, section.file, section.column, stokes)
        if channel.noise.files:
            _check_columns(channel.key("noise"), None, channel.noise.column, stokes)


def _check_columns(key: str, file: Path | StokesFiles | None, column: Any, stokes: str) -> None:
    if isinstance(file, StokesFiles):
        if lacking := set(stokes) - file.model_fields_set:
            raise ValueError(f"{key}.file has no {min(lacking)}, but stokes is {stokes}. Add it.")
        if not isinstance(column, list):
            return
    columns = column if isinstance(column, list) else [column]
    if column is not None and len(columns) != len(stokes):
        raise ValueError(
            f"{key}.column does not suit stokes {stokes}. List one column for each of "
            f"{', '.join(stokes)}, or leave it out to find them by name."
        )
