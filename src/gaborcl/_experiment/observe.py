"""From an experiment's settings and files to its spectra, its survey and its maps."""

from functools import partial

import numpy as np

from gaborcl._config.channels import ChannelSettings
from gaborcl._config.patches import FOOTPRINT, Grid
from gaborcl._errors import InputError, log
from gaborcl._experiment.reading import (
    read_channel_beam,
    read_channel_transfer,
    read_mask,
    read_noise_map,
    read_spectrum_file,
)
from gaborcl._experiment.settings import Settings
from gaborcl._io import maps
from gaborcl._io.map_file import MapFile
from gaborcl._io.transfer import filter_amplitude
from gaborcl._resolution.aliasing import REACH, Unresolved, aliasing_warnings
from gaborcl._resolution.band_limit import extend_spectrum
from gaborcl._resolution.instrument import beam_to, on_survey, transfer
from gaborcl._resolution.needed_band_limit import with_needed_band_limit
from gaborcl._simulation.random import Stream
from gaborcl._simulation.simulate import NoiseReader
from gaborcl._survey.build import Layout, MapRecipe, build_survey
from gaborcl._survey.cosmology import camb_spectra
from gaborcl._survey.fields import fields
from gaborcl._survey.inputs import InputChoice
from gaborcl._survey.noise import NoiseModel, stokes_variance
from gaborcl._survey.plausibility import check_rms
from gaborcl._survey.sources.stored import StoredNoise
from gaborcl._survey.sources.stripes import Stripes
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# Enough of the user's noise simulations to tell their level.
_FILES_FOR_LEVEL = 8
# The CMB is damped beyond this, and CAMB is slow.
_LAST_FOR_ALIASING = 2500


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


def _smoothing(settings: Settings, channel: ChannelSettings) -> Floats:
    """A channel's beam, with its filter and any pixel window: (2, lmax + 1)."""
    file = channel.beam.file if channel.beam else None
    beam = transfer(
        read_channel_beam(settings, channel),
        settings.nside,
        settings.lmax,
        averaged=settings.switched_on(settings.config.pixel_window),
        name=str(file or f"{channel.key('beam')}.fwhm_arcmin"),
    )
    return beam * filter_amplitude(read_channel_transfer(settings, channel), settings.lmax)


def _source(settings: Settings, channel: ChannelSettings) -> MapRecipe:
    config, smoothing = channel.noise, _smoothing(settings, channel)
    if config.model == "map":
        return MapRecipe(beam=smoothing, variance=partial(read_noise_map, settings, channel))
    if config.model == "files":
        level = partial(_simulated_level, settings, settings.maps[channel.name].noise)
        return MapRecipe(beam=smoothing, variance=level, noise=StoredNoise())
    keys = {"uk_arcmin", "unit_snr_at", "edge_ratio", "contrast", "pol_ratio"}
    options = config.model_dump(include=keys)
    if config.model in ("radial", "pattern"):
        options["pattern"] = config.model
    noise = Stripes(config.knee, config.slope) if config.model == "one_over_f" else WhiteNoise()
    return MapRecipe(beam=smoothing, variance=NoiseModel(**options), noise=noise)


def read_survey(settings: Settings, cl: Floats) -> Survey:
    """The survey of an experiment whose spectra are `cl`."""
    config = settings.config
    layout = Layout(
        patches=None if config.patches == FOOTPRINT else settings.patches,
        min_unmasked=config.patches.min_unmasked if isinstance(config.patches, Grid) else None,
        mask=partial(read_mask, settings),
        taper_deg=settings.taper_deg,
        remove_dipole=settings.switched_on(config.remove_dipole),
        templates=[partial(maps.read_template, f, config.stokes) for f in settings.templates],
        purify=config.purify,
    )
    survey = build_survey(
        nside=settings.nside,
        stokes=config.stokes,
        cl=cl,
        auto_spectra=len(settings.channels) == 1,
        maps=[_source(settings, channel) for channel in settings.channels],
        layout=layout,
        bins=settings.bins,
        inputs=InputChoice(**config.inputs.model_dump()),
    )
    # qml weighs every multipole that the pixels hold.
    if not config.observed or "qml" in config.estimators:
        return survey
    return with_needed_band_limit(survey, settings.bins)


def _on_survey(files: list[MapFile], survey: Survey, *, quiet: bool = False) -> Floats:
    values = maps.read_sky(files, survey.pixels, quiet=quiet)
    return on_survey(values, survey, str(files[0]), "Give a mask that leaves them out.")


def read_maps(settings: Settings, survey: Survey) -> Floats:
    """The observed maps on the survey's pixels, in µK: (channels, Stokes parameters, pixels)."""
    values = np.array([_on_survey(files, survey) for files in settings.observed])
    for channel, seen, one in zip(settings.channels, survey.channels, values, strict=True):
        file = settings.maps[channel.name].observed[0]
        if channel.map and channel.map.check:
            cure = (
                f"Correct {file.key}unit, or the spectrum's or noise's. "
                f"If the map really is like that, set {file.key}check: false."
            )
            check_rms(survey, seen, one, str(file.path), cure)
        if isinstance(fwhm_arcmin := read_channel_beam(settings, channel), float):
            file.compare_beam(fwhm_arcmin)
    for text in _aliasing_warnings(settings, survey):
        log.warning("%s", text)
    return values


def _aliasing_warnings(settings: Settings, survey: Survey) -> list[str]:
    reach = REACH * survey.nside
    beams = np.array(
        [
            beam_to(read_channel_beam(settings, channel), reach)
            * filter_amplitude(read_channel_transfer(settings, channel), reach)
            for channel in settings.channels
        ]
    )
    averaged = settings.switched_on(settings.config.pixel_window)
    last = min(reach, _LAST_FOR_ALIASING)
    if settings.cosmology is not None and survey.lmax >= last:
        return aliasing_warnings(survey, settings.bins, Unresolved(survey.cl, beams, averaged))
    # A guess at the small scales tells whether it is worth running CAMB for them.
    if settings.cosmology is not None and not aliasing_warnings(
        survey, settings.bins, Unresolved(survey.cl, beams, averaged), sigmas=0.01
    ):
        return []
    cl = _spectra(settings, last)
    return aliasing_warnings(survey, settings.bins, Unresolved(cl, beams, averaged))


def stored_noise(settings: Settings, survey: Survey) -> list[NoiseReader | None]:
    """For each channel with `model: files`, the reader of its noise simulations."""

    def reader(files: list[MapFile]) -> NoiseReader:
        def read(stream: Stream, index: int) -> Floats:
            file = files[-1 - index if stream is Stream.NOISE else index]
            if file.nside != survey.nside:
                raise InputError(
                    f"{file} does not have nside {survey.nside}. Remove or resample it."
                )
            return _on_survey([file], survey, quiet=True)

        return read

    return [
        reader(settings.maps[channel.name].noise) if channel.noise.files else None
        for channel in settings.channels
    ]
