"""What can be seen to be wrong in seconds, from the config, small files and headers."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel

from gaborcl._config.experiment import MAX_NSIDE
from gaborcl._errors import InputError
from gaborcl._experiment.calibration import read_calibration
from gaborcl._experiment.files import files_of
from gaborcl._experiment.filters import sky_plan, stored_elements
from gaborcl._experiment.reading import (
    read_channel_beam,
    read_channel_transfer,
    read_noise_map,
    read_noise_source,
    read_passband,
    read_spectrum_file,
)
from gaborcl._experiment.settings import Settings
from gaborcl._io import maps
from gaborcl._io.map_file import MapFile, check_frames
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.build import check_band_limit
from gaborcl._survey.cosmology import fiducial_values

_NO_PIXELS = np.zeros(0, np.int64)


def check_settings(settings: Settings, *, allow_missing: bool = False) -> None:
    """Refuse an experiment that could not run. With `allow_missing`, files that do not exist yet
    are passed over.
    """
    config, missing = settings.config, settings.missing
    if missing and not allow_missing:
        raise InputError(
            f"{missing[0]} is not a file. Check the path; it is relative to {Path.cwd()}."
        )
    _check_maps(settings)
    _check_reach(settings)
    _check_tables(settings)
    stored_elements(settings)
    _check_sky_count(settings)
    if config.parameters:
        spectrum = config.spectrum
        fiducial_values(
            config.parameters, settings.cosmology, r=spectrum.r, lensing=spectrum.lensing
        )


def _check_sky_count(settings: Settings) -> None:
    if plan := sky_plan(settings):
        plan.check_realisations(1 if settings.config.fixed_sky else settings.config.realisations)


def _exist(section: BaseModel | None) -> bool:
    """Whether every file that a section names is there."""
    return all(path.is_file() for path in files_of(section))


def _present(files: list[MapFile]) -> bool:
    return bool(files) and all(file.path.is_file() for file in files)


def _check_reach(settings: Settings) -> None:
    config, inputs = settings.config, settings.config.inputs
    check_band_limit(settings.geometry, config.lmax or settings.lmax)
    reaches = {
        "bins": settings.bins.edges[-1] - 1,
        "inputs": max(inputs.ells or [inputs.lmin or 2, inputs.lmax or 2]),
        "noise.unit_snr_at": max(noise.unit_snr_at or 2 for noise in config.noises),
    }
    for key, ell in reaches.items():
        if ell > settings.lmax:
            raise InputError(
                f"{key} reaches ℓ = {ell}, beyond lmax = {settings.lmax}. Lower it, or raise lmax "
                "and nside."
            )


def _check_tables(settings: Settings) -> None:
    """Read every small file, and work out the foregrounds' spectra."""
    config = settings.config
    if config.spectrum.file and _exist(config.spectrum):
        read_spectrum_file(settings)
    for channel in settings.channels:
        if _exist(channel.beam):
            read_channel_beam(settings, channel)
        if _exist(channel.transfer):
            read_channel_transfer(settings, channel)
        if _exist(channel.noise.spectrum) and _exist(channel.beam):
            read_noise_source(settings, channel)
    if all(_exist(channel.beam) for channel in settings.channels):
        read_calibration(settings)
    readable = [channel for channel in settings.channels if _exist(channel.bandpass)]
    passbands = [passband for channel in readable if (passband := read_passband(channel))]
    if config.foregrounds and passbands:
        config.foregrounds.model().spectra(config.stokes, passbands, settings.lmax)


def _check_maps(settings: Settings) -> None:
    same_pixels = [file for files in [*settings.observed, *settings.templates] for file in files]
    any_pixels = [settings.mask] if settings.mask else []
    for channel in settings.channels:
        files = settings.maps[channel.name]
        any_pixels += files.foreground
        if channel.noise.uk_arcmin:
            any_pixels += files.noise
        else:
            same_pixels += files.noise[:1]
    _check_pixels(settings, [file for file in same_pixels if file.path.is_file()])
    _check_headers(settings)
    _check_units_of_splits(settings)
    check_frames([file for file in [*same_pixels, *any_pixels] if file.path.is_file()])
    needed = max(settings.simulations, default=0) + settings.config.realisations
    for channel in settings.channels:
        count = len(settings.maps[channel.name].noise)
        if channel.noise.files and count < needed:
            raise InputError(
                f"{channel.key('noise')}.files has {count} maps, but noise_covariance and "
                f"realisations need {needed} independent ones between them. Add files, or lower "
                "those numbers."
            )


def _check_pixels(settings: Settings, files: list[MapFile]) -> None:
    geometry, is_stated = settings.geometry, settings.config.nside or settings.config.car
    for file in files:
        if file.geometry == geometry:
            continue
        key = "nside" if isinstance(geometry, Healpix) else "car"
        if is_stated:
            other, cure = "the experiment", f"Resample the file, or correct {key}."
        else:
            grid = "nside" if key == "nside" and not file.image else "grid"
            other, cure = str(settings.observed[0][0]), f"Resample them to one {grid}."
        raise InputError(f"{file} has {file.geometry}, but {other} has {geometry}. {cure}")
    if isinstance(geometry, Healpix) and geometry.nside > MAX_NSIDE:
        raise InputError(f"The map's {geometry} is above the limit of {MAX_NSIDE}. Degrade it.")
    for channel in settings.channels:
        if channel.filter and channel.filter.fourier and not settings.image:
            raise InputError(
                f"{channel.key('filter')}.fourier needs CAR pixels, and not {geometry}. Remove it."
            )


def _check_headers(settings: Settings) -> None:
    """Every reader, on no pixels."""
    for files in filter(_present, settings.observed):
        maps.read_sky(files, _NO_PIXELS)
    for files in filter(_present, settings.templates):
        maps.read_template(files, settings.config.stokes, _NO_PIXELS)
    if settings.mask and _present([settings.mask]):
        maps.read_mask(settings.mask, settings.geometry, _NO_PIXELS)
    for channel in settings.channels:
        noise = settings.maps[channel.name].noise[:1]
        foreground = settings.maps[channel.name].foreground
        if _present(noise) and channel.noise.files:
            maps.read_sky(noise, _NO_PIXELS)
        elif _present(noise):
            read_noise_map(settings, channel, _NO_PIXELS)
        if _present(foreground):
            _check_one_grid(foreground)
            maps.read_sky(foreground, _NO_PIXELS)


def _check_units_of_splits(settings: Settings) -> None:
    """Splits come from one map-maker, so two units mean that a file or a header is wrong."""
    for files in settings.maps.values():
        splits = list(filter(_present, files.observed))
        for other in splits[1:]:
            if maps.microkelvins(other) != maps.microkelvins(splits[0]):
                raise InputError(
                    f"{splits[0][0]} and {other[0]} are splits of one map, but differ in their "
                    "units. Convert them to one."
                )


def _check_one_grid(files: list[MapFile]) -> None:
    if others := [file for file in files if file.geometry != files[0].geometry]:
        raise InputError(
            f"{files[0]} and {others[0]} differ in nside or grid. Resample them to one."
        )
