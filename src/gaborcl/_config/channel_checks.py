"""How an experiment's channels must agree, once its defaults are filled in."""

import itertools
from pathlib import Path
from typing import Any

from gaborcl._config.channels import ChannelSettings
from gaborcl._config.maps import StokesFiles
from gaborcl._config.section import KeyProblem, problems_of


def check_maps(channels: list[ChannelSettings]) -> None:
    """Every channel has a map of its own, or none has."""
    for key in ("map", "foreground_map"):
        lacking = [channel.name for channel in channels if getattr(channel, key) is None]
        if 0 < len(lacking) < len(channels):
            raise ValueError(
                f"the channel {lacking[0]} has no {key}, but others have. Give one to every "
                "channel, or to none."
            )
    for first, second in itertools.combinations(channels, 2):
        if first.map and first.map == second.map:
            raise ValueError(
                f"the channels {first.name} and {second.name} have the same map, so their "
                "noise is not independent. Give each its own."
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
        for key, section in (("map", channel.map), ("foreground_map", channel.foreground_map)):
            if section:
                _check_columns(channel.key(key), section.file, section.column, stokes)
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
