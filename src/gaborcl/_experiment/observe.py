"""From an experiment's settings and files to its survey and its maps."""

from collections.abc import Sequence

import numpy as np

from gaborcl._config.instrument import Beam, Noise
from gaborcl._core import beams, noise, sphere
from gaborcl._core.analysis import check_rms
from gaborcl._core.inputs import check_inputs, choose_inputs
from gaborcl._core.mask import taper_mask, unmasked_fraction
from gaborcl._core.simulate import StoredNoise, Stream
from gaborcl._core.survey import Channel, Survey, footprint, make_survey
from gaborcl._core.windows import Patch
from gaborcl._errors import InputError, log
from gaborcl._experiment.band_limit import extend_beam, extend_spectrum
from gaborcl._experiment.settings import Settings
from gaborcl._io import maps
from gaborcl._io.map_file import MapFile
from gaborcl._survey.cosmology import camb_spectra
from gaborcl._types import Floats, Ints

# Enough of the user's noise simulations to tell their level.
_FILES_FOR_LEVEL = 8


def read_cl(settings: Settings) -> Floats:
    """The configured C_ℓ in µK²: (spectra, lmax + 1)."""
    given, spectrum, lmax = settings.given, settings.given.spectrum, settings.lmax
    if settings.cosmology is not None:
        return camb_spectra(
            settings.cosmology, lmax, given.stokes, r=spectrum.r, lensing=spectrum.lensing
        )
    cl = settings.read_spectrum_file()
    if given.map:
        return extend_spectrum(cl, given.stokes, lmax, str(spectrum.file))
    if cl.any() and not cl[:, lmax].any():
        last = np.flatnonzero(cl[:, :lmax].any(axis=0)).max(initial=0)
        log.warning("%s has no power above ℓ = %d.", spectrum.file, last)
    return cl[:, : lmax + 1]


def _beam(settings: Settings, beam: Beam | None) -> Floats:
    if beam is not None and beam.file is not None:
        return extend_beam(settings.read_beam_file(beam), settings.lmax, str(beam.file))[0]
    return beams.gaussian_beam((beam and beam.fwhm_arcmin) or 0, settings.lmax)


def _premasked(values: Floats) -> Ints:
    """The exact zeros of a map, if they are far commoner than any other value."""
    zeros: Ints = values == 0
    if zeros.sum() <= 10:
        return np.zeros_like(zeros)
    _, counts = np.unique(values[~zeros & np.isfinite(values)], return_counts=True)
    return zeros if zeros.sum() > 10 + 3 * counts.max(initial=0) else np.zeros_like(zeros)


def _file_variance(settings: Settings, channel: int, pixels: Ints) -> Floats | None:
    """σ² in µK² from a channel's files, NaN where they have no data; None if it has no files."""
    given, files = settings.given.noises[channel], settings.noise_files[channel]
    if given.kind is not None:
        return settings.read_noise_map(channel, pixels)[0]
    if not files:
        return None
    squares = np.mean(
        [maps.read_sky([f], pixels)[0] ** 2 for f in files[:_FILES_FOR_LEVEL]], axis=0
    )
    seen = squares > 0
    return np.where(seen, np.median(squares[seen]) if seen.any() else 0, np.nan)


def _modelled_variance(
    given: Noise, nside: int, pixels: Ints, patch: Patch, signal: Floats
) -> Floats:
    """σ² in µK² of a noise model, laid out about `patch`."""
    if given.model == "none":
        return np.zeros(len(pixels))
    vectors, pattern = sphere.pixel_vectors(nside, pixels), np.ones(len(pixels))
    if given.model == "radial":
        pattern = noise.radial_pattern(vectors, patch, given.edge_ratio)
    elif given.model == "pattern":
        pattern = noise.uneven_pattern(vectors, patch, given.contrast)
    if given.unit_snr_at is None:
        return noise.white_variance(nside, given.uk_arcmin or 0) * pattern**2
    return (
        noise.variance_for_unit_snr(nside, vectors, pattern, patch, signal[given.unit_snr_at])
        * pattern**2
    )


def _mask(settings: Settings, pixels: Ints, variances: Sequence[Floats | None]) -> Floats:
    """The mask, zero also where any file has no data, and tapered."""
    mask = np.ones(len(pixels))
    if settings.mask is not None:
        mask = maps.read_mask(settings.mask, settings.nside, pixels)
    for variance in variances:
        if variance is not None:
            mask[np.isnan(variance)] = 0
    for source in settings.observed:
        values = maps.read_sky(source, pixels)[0]
        mask[np.isnan(values)] = 0
        if (zeros := _premasked(np.where(mask > 0, values, np.nan))).any():
            log.warning(
                "%s: %d pixels are exactly 0, so they count as masked.", source[0].path, zeros.sum()
            )
            mask[zeros] = 0
    return taper_mask(settings.nside, pixels, mask, settings.taper_deg)


def _kept_patches(settings: Settings, pixels: Ints, mask: Floats) -> list[Patch]:
    grid = settings.given.patches
    if isinstance(grid, list):
        return settings.patches
    fractions = np.array(
        [unmasked_fraction(settings.nside, pixels, mask, p) for p in settings.patches]
    )
    kept = np.flatnonzero((fractions >= grid.min_unmasked - 1e-12) & (fractions >= 0.01))
    if not len(kept):
        raise InputError(
            f"Every patch of the grid is masked: the best keeps {fractions.max():.2f} of its "
            f"weight, and patches.min_unmasked is {grid.min_unmasked:g}. Lower that, or use more "
            "or smaller patches."
        )
    log.info("%d of %d patches are kept.", len(kept), len(fractions))
    return [settings.patches[index] for index in kept]


def read_survey(settings: Settings, cl: Floats) -> Survey:
    """The survey of an experiment whose spectrum is `cl`."""
    given, nside = settings.given, settings.nside
    if not cl.any():
        raise InputError(
            "spectrum is zero at every ℓ. Give one with power: it sets the weights of the fit."
        )
    pixels = footprint(nside, settings.patches)
    from_files = [_file_variance(settings, channel, pixels) for channel in range(len(given.noises))]
    mask = _mask(settings, pixels, from_files)
    patches = _kept_patches(settings, pixels, mask)
    kept = np.searchsorted(pixels, footprint(nside, patches))
    pixels, mask = pixels[kept], mask[kept]
    pixel_window = (
        beams.pixel_window(nside, settings.lmax)
        if settings.switched_on(given.pixel_window)
        else 1.0
    )
    channels = []
    for model, beam, read in zip(given.noises, settings.beams, from_files, strict=True):
        transfer = _beam(settings, beam) * pixel_window
        if read is None:
            variance = _modelled_variance(model, nside, pixels, patches[0], cl * transfer**2)
        else:
            variance = np.nan_to_num(read[kept])
        stripes = noise.Stripes(model.knee, model.slope) if model.model == "one_over_f" else None
        channels.append(Channel(transfer, variance, stripes, model.correlated))
    if given.inputs.ells is not None:
        ells = check_inputs(given.inputs.ells, settings.lmax)
    else:
        options = given.inputs.model_dump(exclude={"ells"})
        ells = choose_inputs(patches, settings.bins, nside, cl, channels, **options)
    return make_survey(
        nside=nside,
        cl=cl,
        channels=channels,
        pixels=pixels,
        mask=mask,
        patches=patches,
        ells=ells,
        remove_dipole=settings.switched_on(given.remove_dipole),
    )


def _on_survey(source: list[MapFile], survey: Survey) -> Floats:
    values = np.where(survey.mask > 0, maps.read_sky(source, survey.pixels)[0], 0.0)
    if np.isnan(values).any():
        raise InputError(
            f"{source[0].path} lacks pixels that the other maps have. Give a mask that leaves them "
            "out."
        )
    return values


def read_maps(settings: Settings, survey: Survey) -> Floats:
    """The observed maps on the survey's pixels, in µK: (channels, pixels)."""
    values = np.array([_on_survey(source, survey) for source in settings.observed])
    sections = (settings.given.map, settings.given.cross_map)
    for source, section, channel, one in zip(
        settings.observed, sections, survey.channels, values, strict=False
    ):
        if section is not None and section.check:
            cure = (
                f"Correct {source[0].key}unit, or the spectrum's or noise's. "
                f"If the map really is like that, set {source[0].key}check: false."
            )
            check_rms(survey, channel, one, str(source[0].path), cure)
    return values


def stored_noise(settings: Settings, survey: Survey) -> list[StoredNoise | None]:
    """For each channel with `model: files`, the reader of its noise simulations."""

    def reader(files: list[MapFile]) -> StoredNoise:
        def read(stream: Stream, index: int) -> Floats:
            source = files[-1 - index if stream is Stream.NOISE else index]
            if source.nside != survey.nside:
                raise InputError(
                    f"noise.files: {source.path} does not have nside {survey.nside}. Remove or "
                    "resample it."
                )
            return _on_survey([source], survey)

        return read

    return [
        reader(settings.noise_files[channel]) if model.model == "files" else None
        for channel, model in enumerate(settings.given.noises)
    ]
