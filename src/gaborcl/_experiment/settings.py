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
from gaborcl._config.maps import Mask, StokesFiles, StokesSource
from gaborcl._config.patches import FOOTPRINT, Window
from gaborcl._errors import InputError
from gaborcl._estimators.qml.plan import Design, check_qml
from gaborcl._io import maps
from gaborcl._io.beams import read_beam
from gaborcl._io.map_file import MapFile, Role, check_frames
from gaborcl._io.noise_maps import read_relative_hits, read_variance
from gaborcl._io.spectra import read_spectrum
from gaborcl._io.transfer import check_bins_have_signal, read_transfer
from gaborcl._io.window_table import read_window_table
from gaborcl._resolution.instrument import masked_zeros
from gaborcl._sphere import pixels as sphere
from gaborcl._survey import windows
from gaborcl._survey.bands import Bins, even_edges
from gaborcl._survey.build import check_band_limit
from gaborcl._survey.cosmology import MODELS, fiducial_values
from gaborcl._survey.fields import fields
from gaborcl._survey.mask import default_taper_deg
from gaborcl._types import Floats, Ints

# The CMB has little power beyond this ℓ, and CAMB is slow there.
_DAMPED_ABOVE = 2500
_NO_PIXELS = np.zeros(0, np.int64)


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
    elif isinstance(value, list):
        for item in value:
            yield from files_of(item)
    elif isinstance(value, Path):
        yield value


def _hole(nside: int, lon: float, lat: float, radius_deg: float) -> Ints:
    """The pixels of a disc. One that is smaller than a pixel still takes its own."""
    centre = sphere.frame(lon, lat)[2]
    inside = sphere.disc(nside, centre, np.radians(radius_deg))
    return inside if len(inside) else sphere.pixels_at(nside, centre[None])


def _window(window: Window) -> windows.Window:
    if window.file is not None:
        theta, weight = read_window_table(window.file)
        return windows.Tabulated(theta_deg=tuple(theta), weight=tuple(weight))
    shape = {"gaussian": windows.Gaussian, "tophat": windows.TopHat, "adaptive": windows.Adaptive}
    made: windows.Window = shape[window.shape](
        **window.model_dump(exclude={"shape"}, exclude_unset=True)
    )
    return made


@dataclass(frozen=True)
class Settings:
    """An experiment as configured, and what follows from that."""

    config: Experiment

    @cached_property
    def observed(self) -> list[list[MapFile]]:
        """The files of the map, then of the cross map."""
        sections = {"map": self.config.map, "cross_map": self.config.cross_map}
        return [
            map_files(section, key, section.file, self.config.stokes, "sky")
            for key, section in sections.items()
            if section and section.file
        ]

    @cached_property
    def templates(self) -> list[list[MapFile]]:
        """The files of each template."""
        return [
            map_files(section, f"templates[{n}]", section.file, self.config.stokes, "template")
            for n, section in enumerate(self.config.templates)
        ]

    @cached_property
    def mask(self) -> MapFile | None:
        mask = self.config.mask
        return map_files(mask, "mask", mask.file, "I", "mask")[0] if mask and mask.file else None

    @property
    def taper_deg(self) -> float:
        if self.config.mask and self.config.mask.taper_deg is not None:
            return self.config.mask.taper_deg
        return default_taper_deg(min(self.nside, self.mask.nside) if self.mask else self.nside)

    @cached_property
    def files(self) -> list[Path]:
        """Every input file."""
        return list(files_of(self.config))

    @cached_property
    def noise_files(self) -> list[list[MapFile]]:
        """Each channel's noise map, or its noise simulations."""
        return [
            [
                source
                for path in files_of(noise)
                for source in map_files(
                    noise,
                    "noise" if noise is self.config.noise else "cross_map.noise",
                    path,
                    self.config.stokes,
                    "sky" if noise.files else "noise",
                )
            ]
            for noise in self.config.noises
        ]

    def read_mask(self, pixels: Ints) -> Floats:
        """Each field's mask, zero also in the holes and where a map has no data."""
        config, nside = self.config, self.nside
        mask = np.ones((len(fields(config.stokes)), len(pixels)))
        if self.mask is not None:
            mask *= maps.read_mask(self.mask, nside, pixels)
        if config.mask and config.mask.holes:
            mask[
                :, np.isin(pixels, np.concatenate([_hole(nside, *h) for h in config.mask.holes]))
            ] = 0
        for files in self.observed:
            values = maps.read_sky(files, pixels)
            for field, weight in zip(fields(config.stokes), mask, strict=True):
                weight[np.isnan(values[field.rows]).any(axis=0)] = 0
                if (zeros := masked_zeros(values[field.rows], weight)).any():
                    files[-1 if field.spin else 0].notice(
                        f"is exactly 0 in {zeros.sum()} pixels, so they count as masked."
                    )
                    weight[zeros] = 0
        return mask

    def read_noise_map(self, channel: int, pixels: Ints) -> Floats:
        """The variance in a channel's noise map: (rows, pixels), NaN where it is unobserved."""
        noise, source = self.config.noises[channel], self.noise_files[channel][0]
        if noise.uk_arcmin:
            return read_relative_hits(
                source, self.nside, pixels, uk_arcmin=noise.uk_arcmin, pol_ratio=noise.pol_ratio
            )
        options = noise.model_dump(include={"kind", "sigma0", "pol_ratio"}, exclude_unset=True)
        return read_variance(source, pixels, **options)

    def read_spectrum_file(self) -> Floats:
        """C_ℓ as far as the file goes: (spectra, ℓ)."""
        spectrum = self.config.spectrum
        assert spectrum.file is not None
        options = spectrum.model_dump(exclude={"model", "camb", "r", "lensing", "file"})
        return read_spectrum(spectrum.file, lmax=self._needed, stokes=self.config.stokes, **options)

    def read_beam_file(self, beam: Beam) -> Floats:
        """B_ℓ as far as the file goes: (2, ℓ)."""
        assert beam.file is not None
        options = beam.model_dump(include={"hdu", "column", "first_ell"})
        return read_beam(beam.file, lmax=self._needed, stokes=self.config.stokes, **options)

    def read_transfer(self, channel: int) -> Floats:
        """The fraction of the power that a channel's filter leaves: (2, ℓ)."""
        own = self.config.cross_map.transfer if channel and self.config.cross_map else None
        if (transfer := own or self.config.transfer) is None:
            return np.ones((2, 1))
        fraction = read_transfer(
            transfer.file,
            lmax=self._needed,
            stokes=self.config.stokes,
            key="cross_map.transfer." if own else "transfer.",
            **transfer.model_dump(exclude={"file"}),
        )
        check_bins_have_signal(fraction, self.bins.edges, str(transfer.file))
        return fraction

    @property
    def _needed(self) -> int:
        """How far a file must reach. For a map, what lies above the bins may be extrapolated."""
        return self.bins.edges[-1] - 1 if self.config.map else self.lmax

    @property
    def cosmology(self) -> dict[str, Any] | None:
        """The arguments of CAMB, unless the spectrum is from a file."""
        spectrum = self.config.spectrum
        return MODELS[spectrum.model] if spectrum.model else spectrum.camb

    @property
    def beams(self) -> list[Beam | None]:
        cross = self.config.cross_map
        return [self.config.beam, *([cross.beam or self.config.beam] if cross else [])]

    @cached_property
    def nside(self) -> int:
        if self.config.nside is None and not (source := self.observed[0][0]).path.is_file():
            raise InputError(
                f"{source.path} is not a file. Check the path; it is relative to {Path.cwd()}. If "
                "a rule of yours makes it, set nside."
            )
        return self.config.nside or self.observed[0][0].nside

    @property
    def lmax(self) -> int:
        """The band limit that is modelled. A map has power up to its own, whatever was asked."""
        return 3 * self.nside - 1 if self.config.map else self.config.lmax or 2 * self.nside

    @property
    def camb_lmax(self) -> int:
        """How far CAMB computes. Under a map, the faint rest is continued smoothly."""
        if self.config.map is None:
            return self.lmax
        last = max(
            self.bins.edges[-1], self.config.inputs.lmax or 0, *(self.config.inputs.ells or [])
        )
        return min(self.lmax, max(_DAMPED_ABOVE, 3 * last // 2))

    def switched_on(self, option: bool | None) -> bool:
        """`pixel_window` and `remove_dipole` are on by default with a map only."""
        return self.config.map is not None if option is None else option

    @cached_property
    def bins(self) -> Bins:
        bins = self.config.bins
        top = bins.lmax or self.config.lmax or 2 * self.nside
        edges = bins.edges or even_edges(bins.count or 1, bins.lmin, top)
        return Bins(edges=tuple(edges), shape=bins.shape)

    @cached_property
    def patches(self) -> list[windows.Patch]:
        """The patches, before the mask thins a grid. A footprint is at most the whole sky."""
        patches = self.config.patches
        if isinstance(patches, str):
            return [windows.Patch(lon=0, lat=90, window=windows.Adaptive(radius_deg=180))]
        if isinstance(patches, list):
            return [windows.Patch(lon=p.lon, lat=p.lat, window=_window(p.window)) for p in patches]
        window = _window(patches.window)
        centres = np.transpose(sphere.even_grid(patches.grid)).tolist()
        return [windows.Patch(lon=lon, lat=lat, window=window) for lon, lat in centres]

    @cached_property
    def design(self) -> Design:
        """What decides the cost of `qml` and of the bound. Only for `qml` is a footprint read to
        find its size; otherwise, or while a file is missing, it counts as the whole sky.
        """
        config, first = self.config, self.patches[0]
        radius = windows.radius(first.window)
        if config.patches == FOOTPRINT and "qml" in config.estimators and not self.missing:
            radius = self._footprint_radius()
        plain = not (config.templates or self.mask or (config.mask and config.mask.holes))
        plain &= all(noise.model in ("none", "uniform", "radial") for noise in config.noises)
        polar = isinstance(config.patches, list) and len(self.patches) == 1 and abs(first.lat) == 90
        return Design(
            nside=self.nside,
            lmax=self.lmax,
            stokes=config.stokes,
            radius=radius,
            bins=len(self.bins.edges) - 1,
            patches=len(self.patches),
            channels=len(config.noises),
            correlated=any(noise.correlated for noise in config.noises),
            symmetric=plain and polar,
        )

    def _footprint_radius(self) -> float:
        pixels = np.arange(12 * self.nside**2)
        seen = self.read_mask(pixels).any(axis=0)
        for channel, noise in enumerate(self.config.noises):
            if noise.model == "map":
                seen &= np.isfinite(self.read_noise_map(channel, pixels)).any(axis=0)
        for files in self.templates:
            seen &= np.isfinite(maps.read_template(files, self.config.stokes, pixels)).any(axis=0)
        # An empty footprint is refused, with its cause, when the survey is built.
        return float(
            np.radians(sphere.bounding_disc(self.nside, pixels[seen])[2] if seen.any() else 1)
        )

    @property
    def simulations(self) -> list[int]:
        """The numbers of noise simulations that are asked for."""
        return sorted(n for n in self.config.noise_covariance if isinstance(n, int))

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
        check_band_limit(self.nside, self.config.lmax or self.lmax)
        inputs = self.config.inputs
        reaches = {
            "bins": self.bins.edges[-1] - 1,
            "inputs": max(inputs.ells or [inputs.lmin or 2, inputs.lmax or 2]),
            "noise.unit_snr_at": max(noise.unit_snr_at or 2 for noise in self.config.noises),
        }
        for key, ell in reaches.items():
            if ell > self.lmax:
                raise InputError(
                    f"{key} reaches ℓ = {ell}, beyond lmax = {self.lmax}. Lower it, or raise lmax "
                    "and nside."
                )
        spectrum = self.config.spectrum
        if spectrum.file and spectrum.file.is_file():
            self.read_spectrum_file()
        for beam in self.beams:
            if beam and beam.file and beam.file.is_file():
                self.read_beam_file(beam)
        if not self.missing:
            for channel in range(len(self.beams)):
                self.read_transfer(channel)
        if "qml" in self.config.estimators and not (
            self.config.patches == FOOTPRINT and self.missing
        ):
            check_qml(self.design)
        if self.config.parameters:
            fiducial_values(
                self.config.parameters, self.cosmology, r=spectrum.r, lensing=spectrum.lensing
            )

    def _check_headers(self) -> None:
        """Every reader, on no pixels."""

        def exist(sources: list[MapFile]) -> bool:
            return bool(sources) and all(source.path.is_file() for source in sources)

        for sources in filter(exist, self.observed):
            maps.read_sky(sources, _NO_PIXELS)
        for sources in filter(exist, self.templates):
            maps.read_template(sources, self.config.stokes, _NO_PIXELS)
        if self.mask and exist([self.mask]):
            maps.read_mask(self.mask, self.nside, _NO_PIXELS)
        for channel, sources in enumerate(self.noise_files):
            if exist(sources[:1]) and self.config.noises[channel].files:
                maps.read_sky(sources[:1], _NO_PIXELS)
            elif exist(sources[:1]):
                self.read_noise_map(channel, _NO_PIXELS)

    def _check_maps(self) -> None:
        noises = self.noise_files
        listed = [*self.observed, *self.templates, *(files[:1] for files in noises)]
        sources = [source for files in listed for source in files if source.path.is_file()]
        by_channel = zip(self.config.noises, noises, strict=True)
        any_nside = [file for noise, files in by_channel if noise.uk_arcmin for file in files]
        for source in sources:
            if source.nside != self.nside and source not in any_nside:
                raise InputError(
                    f"{source} has nside {source.nside}, but the experiment has nside "
                    f"{self.nside}. Resample the file, or correct nside."
                )
        if self.nside > MAX_NSIDE:
            raise InputError(
                f"The map's nside {self.nside} is above the limit of {MAX_NSIDE}. Degrade it."
            )
        self._check_headers()
        check_frames([*sources, *([self.mask] if self.mask and self.mask.path.is_file() else [])])
        needed = max(self.simulations, default=0) + self.config.realisations
        for noise, files in zip(self.config.noises, noises, strict=True):
            if noise.model == "files" and len(files) < needed:
                raise InputError(
                    f"noise.files has {len(files)} maps, but noise_covariance and realisations "
                    f"need {needed} independent ones between them. Add files, or lower those "
                    "numbers."
                )
