"""The files that an experiment names, and how each of its maps is to be read."""

import glob
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gaborcl._config.channels import ChannelSettings
from gaborcl._config.maps import ForegroundMap, Map, Mask, StokesFiles, StokesSource
from gaborcl._config.noise import Noise
from gaborcl._errors import InputError
from gaborcl._io.map_file import MapFile, Role


def map_files(
    section: StokesSource | Mask | Noise,
    key: str,
    file: Path | StokesFiles,
    stokes: str,
    role: Role,
) -> list[MapFile]:
    """How to read a map's `file`, or each of its files, according to the config's section `key`."""
    options = section.model_dump(include={"column", "ordering", "unit", "hdu", "convention"})
    if isinstance(file, Path):
        return [MapFile(file, f"{key}.", stokes=stokes, role=role, **options)]
    paths = {name: path for name, path in file if path and name in stokes}
    columns = options.pop("column")
    if not isinstance(columns, list):
        columns = [columns] * len(paths)
    if not paths or len(columns) != len(paths):
        raise InputError(
            f"{key} does not suit stokes {stokes}. Give a file, and any column, for each parameter."
        )
    return [
        MapFile(path, f"{key}.", column, stokes=name, role=role, **options)
        for (name, path), column in zip(paths.items(), columns, strict=True)
    ]


def noise_paths(noise: Noise) -> list[Path]:
    """The noise simulations of `model: files`, with each pattern's matches in order of name."""
    paths: list[Path] = []
    for entry in noise.files or []:
        plain = entry.exists() or not glob.has_magic(str(entry))
        matches = [entry] if plain else sorted(map(Path, glob.glob(str(entry))))  # noqa: PTH207
        if not matches:
            raise InputError(
                f"noise.files: nothing matches {entry}. Check the path; it is relative to "
                f"{Path.cwd()}."
            )
        paths += matches
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(
            "noise.files lists a file twice, so its noise would not be independent. List each once."
        )
    return paths


def files_of(value: Any) -> Iterator[Path]:
    """Every input file that a part of the config names."""
    if isinstance(value, Noise) and value.files:
        yield from noise_paths(value)
    elif isinstance(value, BaseModel):
        for _, field in value:
            yield from files_of(field)
    elif isinstance(value, dict):
        yield from files_of(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from files_of(item)
    elif isinstance(value, Path):
        yield value


@dataclass(frozen=True)
class ChannelFiles:
    """A channel's files: those of its `observed` map or of each split, its `noise` level or
    simulations, and its `foreground`.
    """

    observed: list[list[MapFile]]
    noise: list[MapFile]
    foreground: list[MapFile]


def channel_files(channel: ChannelSettings, stokes: str) -> ChannelFiles:
    def sky(key: str, section: Map | ForegroundMap | None) -> list[MapFile]:
        return map_files(section, key, section.file, stokes, "sky") if section else []

    noise, key = channel.noise, channel.key("noise")
    if noise.file:
        noise_files = map_files(noise, key, noise.file, stokes, "noise")
    else:
        paths = noise_paths(noise)
        noise_files = [
            file for path in paths for file in map_files(noise, key, path, stokes, "sky")
        ]
    return ChannelFiles(
        observed=[sky(*named) for named in channel.observed.items()],
        noise=noise_files,
        foreground=sky(channel.key("foreground_map"), channel.foreground_map),
    )
