"""An experiment's settings with the defaults that depend on its files, checked in seconds."""

import glob
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from gaborcl._config.experiment import MAX_NSIDE, Experiment
from gaborcl._config.instrument import Beam, Noise
from gaborcl._config.maps import Mask, StokesSource
from gaborcl._config.patches import Window
from gaborcl._config.spectrum import Spectrum
from gaborcl._core import sphere, windows
from gaborcl._core.bands import Bins, even_edges
from gaborcl._core.mask import default_taper_deg
from gaborcl._core.survey import check_band_limit
from gaborcl._errors import InputError
from gaborcl._io import maps, spectra
from gaborcl._types import Floats


def map_file(section: Mask | StokesSource | Noise, key: str, path: Path) -> maps.MapFile:
    """How to read `path`, according to the config's section `key`."""
    return maps.MapFile(path, key, section.column, section.ordering, getattr(section, "unit", None))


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
    elif isinstance(value, list):
        for item in value:
            yield from files_of(item)
    elif isinstance(value, Path):
        yield value


def read_spectrum_file(spectrum: Spectrum, lmax: int) -> Floats:
    assert spectrum.file is not None
    return spectra.read_spectrum(
        spectrum.file,
        lmax=lmax,
        **spectrum.model_dump(include={"kind", "unit", "column", "first_ell", "check"}),
    )


def _window(window: Window) -> windows.Window:
    if window.file is not None:
        theta, weight = spectra.read_window_table(window.file)
        return windows.Tabulated(theta_deg=tuple(theta), weight=tuple(weight))
    shape = {"gaussian": windows.Gaussian, "tophat": windows.TopHat, "adaptive": windows.Adaptive}
    made: windows.Window = shape[window.shape](
        **window.model_dump(exclude={"shape"}, exclude_unset=True)
    )
    return made


@dataclass(frozen=True)
class Settings:
    """An experiment as configured, and what follows from that."""

    given: Experiment

    @cached_property
    def observed(self) -> list[maps.MapFile]:
        """The map, then the cross map."""
        sections = {"map": self.given.map, "cross_map": self.given.cross_map}
        return [map_file(s, key, s.file) for key, s in sections.items() if s and s.file]

    @property
    def mask(self) -> maps.MapFile | None:
        mask = self.given.mask
        return map_file(mask, "mask", mask.file) if mask and mask.file else None

    @property
    def taper_deg(self) -> float:
        if self.given.mask and self.given.mask.taper_deg is not None:
            return self.given.mask.taper_deg
        coarsest = min(self.nside, maps.read_header(self.mask).nside) if self.mask else self.nside
        return default_taper_deg(coarsest)

    @cached_property
    def files(self) -> list[Path]:
        """Every input file."""
        return list(files_of(self.given))

    def noise_files(self, channel: int) -> list[maps.MapFile]:
        """A channel's noise map, or its noise simulations."""
        noise = self.given.noises[channel]
        key = "noise" if noise is self.given.noise else "cross_map.noise"
        return [map_file(noise, key, path) for path in files_of(noise)]

    @property
    def beams(self) -> list[Beam | None]:
        cross = self.given.cross_map
        return [self.given.beam, *([cross.beam or self.given.beam] if cross else [])]

    @cached_property
    def nside(self) -> int:
        if self.given.nside is None and not (source := self.observed[0]).path.is_file():
            raise InputError(
                f"{source.path} is not a file. Check the path; it is relative to {Path.cwd()}. If "
                "a rule of yours makes it, set nside."
            )
        return self.given.nside or maps.read_header(self.observed[0]).nside

    @property
    def lmax(self) -> int:
        return self.given.lmax or (3 * self.nside - 1 if self.given.map else 2 * self.nside)

    def switched_on(self, option: bool | None) -> bool:
        """`pixel_window` and `remove_dipole` are on by default with a map only."""
        return self.given.map is not None if option is None else option

    @cached_property
    def bins(self) -> Bins:
        bins = self.given.bins
        top = bins.lmax or self.given.lmax or 2 * self.nside
        edges = bins.edges or even_edges(bins.count or 1, bins.lmin, top)
        return Bins(edges=tuple(edges), shape=bins.shape)

    @cached_property
    def patches(self) -> list[windows.Patch]:
        """The patches, before the mask thins a grid."""
        patches = self.given.patches
        if isinstance(patches, list):
            return [windows.Patch(lon=p.lon, lat=p.lat, window=_window(p.window)) for p in patches]
        window = _window(patches.window)
        centres = np.transpose(sphere.even_grid(patches.grid)).tolist()
        return [windows.Patch(lon=lon, lat=lat, window=window) for lon, lat in centres]

    @property
    def simulations(self) -> list[int]:
        """The numbers of noise simulations that are asked for."""
        return sorted(n for n in self.given.noise_covariance if isinstance(n, int))

    @property
    def missing(self) -> list[Path]:
        """The input files that do not exist."""
        return [path for path in self.files if not path.is_file()]

    def check(self, *, allow_missing: bool = False) -> None:
        """Refuse what can be seen to be wrong from the config, small files and headers.

        With `allow_missing`, files that do not exist yet are passed over.
        """
        for path in [] if allow_missing else self.missing:
            raise InputError(
                f"{path} is not a file. Check the path; it is relative to {Path.cwd()}."
            )
        self._check_maps()
        check_band_limit(self.nside, self.lmax)
        inputs = self.given.inputs
        reaches = {
            "bins": self.bins.edges[-1] - 1,
            "inputs": max(inputs.ells or [inputs.lmin or 2, inputs.lmax or 2]),
            "noise.unit_snr_at": max(noise.unit_snr_at or 2 for noise in self.given.noises),
        }
        for key, ell in reaches.items():
            if ell > self.lmax:
                raise InputError(
                    f"{key} reaches ℓ = {ell}, beyond lmax = {self.lmax}. Lower it, or raise lmax "
                    "and nside."
                )
        if self.given.spectrum.file and self.given.spectrum.file.is_file():
            read_spectrum_file(self.given.spectrum, self.lmax)

    def _check_maps(self) -> None:
        noises = [self.noise_files(channel) for channel in range(len(self.given.noises))]
        sources = [*self.observed, *(file for files in noises for file in files[:1])]
        sources = [source for source in sources if source.path.is_file()]
        for source in sources:
            if (nside := maps.read_header(source).nside) != self.nside:
                raise InputError(
                    f"{source.key}: {source.path} has nside {nside}, but the experiment has nside "
                    f"{self.nside}. Resample the file, or correct nside."
                )
        if self.nside > MAX_NSIDE:
            raise InputError(
                f"The map's nside {self.nside} is above the limit of {MAX_NSIDE}. Degrade it."
            )
        maps.check_frames(
            [*sources, *([self.mask] if self.mask and self.mask.path.is_file() else [])]
        )
        needed = max(self.simulations, default=0) + self.given.realisations
        for noise, files in zip(self.given.noises, noises, strict=True):
            if noise.model == "files" and len(files) < needed:
                raise InputError(
                    f"noise.files has {len(files)} maps, but noise_covariance and realisations "
                    f"need {needed} independent ones between them. Add files, or lower those "
                    "numbers."
                )
