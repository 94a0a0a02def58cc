"""From an experiment's settings and files to its spectra, its survey and its maps."""

from dataclasses import replace
from functools import partial

import numpy as np

from gaborcl._config.patches import FOOTPRINT, Grid
from gaborcl._errors import InputError, log
from gaborcl._experiment.calibration import read_calibration
from gaborcl._experiment.filters import read_filters
from gaborcl._experiment.reading import (
    read_channel_beam,
    read_mask,
    read_smoothing,
    read_spectrum_file,
)
from gaborcl._experiment.recipes import map_recipe
from gaborcl._experiment.settings import Settings
from gaborcl._io import maps
from gaborcl._io.map_file import MapFile
from gaborcl._io.transfer import notice_leakage
from gaborcl._moments.split_noise import with_measured_noise
from gaborcl._resolution.aliasing import Unresolved, aliasing_reach
from gaborcl._resolution.band_limit import extend_spectrum
from gaborcl._resolution.instrument import on_survey
from gaborcl._resolution.missing_power import all_aliasing_warnings, cmb_aliasing_warnings
from gaborcl._resolution.needed_band_limit import with_needed_band_limit
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import NoiseReader
from gaborcl._survey.build import build_survey
from gaborcl._survey.cosmology import camb_spectra
from gaborcl._survey.inputs import InputChoice
from gaborcl._survey.plausibility import check_foreground_rms, check_rms
from gaborcl._survey.recipe import Layout
from gaborcl._survey.survey import Channel, Survey
from gaborcl._types import Floats

# The CMB is damped beyond this, and CAMB is slow.
_LAST_FOR_ALIASING = 2500
_MASK_THEM = "Give a mask that leaves them out."


def _spectra(settings: Settings, lmax: int) -> Floats:
    """The configured C_ℓ, to `lmax` from CAMB, or as far as its file goes."""
    config, spectrum = settings.config, settings.config.spectrum
    if settings.cosmology is None:
        return read_spectrum_file(settings)
    return camb_spectra(
        settings.cosmology, lmax, config.stokes, r=spectrum.r, lensing=spectrum.lensing
    )


def read_cl(settings: Settings) -> Floats:
    """The configured C_ℓ in µK²: (spectra, lmax + 1)."""
    config, lmax = settings.config, settings.lmax
    cl, name = _spectra(settings, settings.camb_lmax), str(config.spectrum.file or "The spectrum")
    if config.observed:
        return extend_spectrum(cl, config.stokes, lmax, name if config.spectrum.file else None)
    if cl.any() and not cl[:, lmax].any():
        last = np.flatnonzero(cl[:, :lmax].any(axis=0)).max(initial=0)
        log.warning("%s has no power above ℓ = %d.", name, last)
    return cl[:, : lmax + 1]


def read_survey(settings: Settings, cl: Floats) -> Survey:
    """The survey of an experiment whose spectra are `cl`."""
    config = settings.config
    if any(channel.transfer for channel in settings.channels):
        notice_leakage(config.stokes)
    layout = Layout(
        patches=None if config.patches == FOOTPRINT else settings.patches,
        min_unmasked=config.patches.min_unmasked if isinstance(config.patches, Grid) else None,
        mask=partial(read_mask, settings),
        taper_deg=settings.taper_deg,
        remove_dipole=settings.switched_on(config.remove_dipole),
        templates=[partial(maps.read_template, f, config.stokes) for f in settings.templates],
        purify=config.purify,
        same_weights=config.same_weights,
        image=settings.image,
    )
    with_filters = zip(settings.channels, read_filters(settings), strict=True)
    survey = build_survey(
        geometry=settings.geometry,
        stokes=config.stokes,
        cl=cl,
        auto_spectra=config.with_auto_spectra,
        foregrounds=config.foregrounds.model() if config.foregrounds else None,
        calibration=read_calibration(settings),
        maps=[map_recipe(settings, *each) for each in with_filters],
        layout=layout,
        bins=settings.bins,
        inputs=InputChoice(**config.inputs.model_dump()),
    )
    survey = replace(survey, unfitted_spectra=config.unfitted_spectra)
    survey = _with_whole_foregrounds(settings, survey)
    _check_foreground_units(settings, survey)
    if settings.lowers_band_limit:
        survey = with_needed_band_limit(survey, settings.bins)
    if config.observed and config.has_splits:
        # The configured noise still tells whether the maps are in the unit that they state.
        survey = with_measured_noise(survey, partial(_checked_channel, settings, survey))
    return survey


def _with_whole_foregrounds(settings: Settings, survey: Survey) -> Survey:
    """The survey with foreground maps that are blank nowhere, since they are zero if masked."""
    channels = []
    for channel in survey.channels:
        if channel.foreground_map is None:
            return survey
        name = str(settings.maps[channel.name].foreground[0])
        whole = on_survey(channel.foreground_map, survey, name, _MASK_THEM)
        channels.append(replace(channel, foreground_map=whole))
    return replace(survey, channels=tuple(channels))


def _check_foreground_units(settings: Settings, survey: Survey) -> None:
    for channel, seen in zip(settings.channels, survey.channels, strict=True):
        if channel.foreground_map and channel.foreground_map.check:
            file = settings.maps[channel.name].foreground[0]
            cure = (
                f"Correct its header's unit or {file.key}unit, or the foregrounds. If the map "
                f"really is like that, set {file.key}check: false."
            )
            check_foreground_rms(survey, seen, str(file.path), cure)


def _on_survey(files: list[MapFile], survey: Survey, *, quiet: bool = False) -> Floats:
    values = maps.read_sky(files, survey.pixels, quiet=quiet)
    return on_survey(values, survey, str(files[0]), _MASK_THEM)


def _as_given(settings: Settings, survey: Survey, number: int) -> Floats:
    observed = settings.maps[settings.channels[number].name].observed
    return np.array([_on_survey(files, survey) for files in observed])


def read_channel(settings: Settings, survey: Survey, number: int) -> Floats:
    """One channel's map, or its splits, in µK: (maps, Stokes parameters, pixels)."""
    return survey.as_analysed(survey.channels[number], _as_given(settings, survey, number))


def _checked_channel(settings: Settings, survey: Survey, number: int) -> Floats:
    channel, seen = settings.channels[number], survey.channels[number]
    values = _as_given(settings, survey, number)
    file = settings.maps[channel.name].observed[0][0]
    if all(section.check for section in channel.observed.values()):
        with_foregrounds = "Check the foregrounds and the mask. " if survey.joint else ""
        cure = (
            f"Correct {file.key}unit, or the spectrum's or noise's. {with_foregrounds}"
            f"If the map really is like that, set {file.key}check: false."
        )
        mean = np.tensordot(seen.splits.weights, values, 1) if seen.splits else values[0]
        check_rms(survey, seen, mean, str(file.path), cure)
    if isinstance(fwhm_arcmin := read_channel_beam(settings, channel), float):
        file.compare_beam(fwhm_arcmin)
    return survey.as_analysed(seen, values)


def read_maps(settings: Settings, survey: Survey) -> Floats:
    """The observed maps on the survey's pixels, in µK: (maps, Stokes parameters, pixels). They are
    each channel's map, or its splits, in turn.
    """
    numbers = range(len(survey.channels))
    values = np.concatenate([_checked_channel(settings, survey, number) for number in numbers])
    for text in _aliasing_warnings(settings, survey):
        log.warning("%s", text)
    return values


def _aliasing_warnings(settings: Settings, survey: Survey) -> list[str]:
    reach, bins = aliasing_reach(survey.geometry), settings.bins
    beams = np.array([read_smoothing(settings, channel, reach) for channel in settings.channels])
    beyond = Unresolved(survey.cl, beams, settings.switched_on(settings.config.pixel_window))
    last = min(reach, _LAST_FOR_ALIASING)
    # A guess at the small scales tells whether it is worth running CAMB for them.
    if settings.cosmology is None or (
        survey.lmax < last and cmb_aliasing_warnings(survey, bins, beyond, sigmas=0.01)
    ):
        beyond = replace(beyond, cl=_spectra(settings, last))
    return all_aliasing_warnings(survey, bins, beyond)


def stored_noise(settings: Settings, survey: Survey) -> list[NoiseReader | None]:
    """For each channel with `model: files`, the reader of its noise simulations."""

    def reader(files: list[MapFile], seen: Channel) -> NoiseReader:
        def read(stream: Stream, index: int) -> Floats:
            file = files[-1 - index if stream is Stream.NOISE else index]
            if file.geometry != survey.geometry:
                raise InputError(f"{file} does not have {survey.geometry}. Remove or resample it.")
            return survey.as_analysed(seen, _on_survey([file], survey, quiet=True))

        return read

    return [
        reader(settings.maps[channel.name].noise, seen) if channel.noise.files else None
        for channel, seen in zip(settings.channels, survey.channels, strict=True)
    ]
