"""What is in an experiment's files: its mask and spectrum, and each channel's tables and maps."""

import numpy as np

from gaborcl._config.channels import ChannelSettings
from gaborcl._experiment.settings import Settings
from gaborcl._io import maps
from gaborcl._io.bandpass import one_frequency, read_bandpass
from gaborcl._io.beams import read_beam
from gaborcl._io.map_file import MapFile
from gaborcl._io.noise_maps import read_relative_hits, read_variance
from gaborcl._io.spectra import read_spectrum
from gaborcl._io.transfer import check_bins_have_signal, filter_amplitude, read_transfer
from gaborcl._resolution.instrument import beam_to, masked_zeros
from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.fields import fields
from gaborcl._survey.seds import Passband
from gaborcl._survey.sources.interface import NoiseSource
from gaborcl._types import Floats, Ints


def _hole(geometry: Geometry, lon: float, lat: float, radius_deg: float) -> Ints:
    """The pixels of a disc. One that is smaller than a pixel still takes its own."""
    centre = directions.frame(lon, lat)[2]
    inside = geometry.disc(centre, np.radians(radius_deg))
    return inside if len(inside) else geometry.pixels_at(centre[None])


def read_mask(settings: Settings, pixels: Ints) -> Floats:
    """Each field's mask, zero also in the holes."""
    config = settings.config
    mask = np.ones((len(fields(config.stokes)), len(pixels)))
    if settings.mask is not None:
        mask *= maps.read_mask(settings.mask, settings.geometry, pixels)
    if config.mask and config.mask.holes:
        holes = np.concatenate([_hole(settings.geometry, *hole) for hole in config.mask.holes])
        mask[:, np.isin(pixels, holes)] = 0
    return mask


def read_coverage(settings: Settings, channel: ChannelSettings, pixels: Ints) -> Floats:
    """For each field, 1 where all of a channel's maps have data, and else 0: (fields, pixels)."""
    coverage = np.ones((len(fields(settings.config.stokes)), len(pixels)))
    for files in settings.maps[channel.name].observed:
        _leave_out_gaps(settings, files, pixels, coverage)
    return coverage


def _leave_out_gaps(
    settings: Settings, files: list[MapFile], pixels: Ints, coverage: Floats
) -> None:
    """Set the `coverage` to 0 where one map has no data."""
    values = maps.read_sky(files, pixels)
    for field, seen in zip(fields(settings.config.stokes), coverage, strict=True):
        seen[np.isnan(values[field.rows]).any(axis=0)] = 0
        if not (values[field.rows] == 0).all(axis=0).any():
            continue
        unmasked = seen * read_mask(settings, pixels)[field.index]
        if (zeros := masked_zeros(values[field.rows], unmasked)).any():
            files[-1 if field.spin else 0].notice(
                f"is exactly 0 in {zeros.sum()} pixels, so they count as masked."
            )
            seen[zeros] = 0


def read_spectrum_file(settings: Settings) -> Floats:
    """C_ℓ as far as the file goes: (spectra, ℓ)."""
    spectrum, stokes = settings.config.spectrum, settings.config.stokes
    assert spectrum.file is not None
    options = spectrum.model_dump(exclude={"model", "camb", "r", "lensing", "file"})
    return read_spectrum(spectrum.file, lmax=settings.needed_lmax, stokes=stokes, **options)


def read_noise_map(settings: Settings, channel: ChannelSettings, pixels: Ints) -> Floats:
    """The variance in a channel's noise map: (rows, pixels), NaN where it is unobserved."""
    noise, (file,) = channel.noise, settings.maps[channel.name].noise
    if noise.uk_arcmin:
        return read_relative_hits(
            file, settings.geometry, pixels, uk_arcmin=noise.uk_arcmin, pol_ratio=noise.pol_ratio
        )
    options = noise.model_dump(include={"kind", "sigma0", "pol_ratio"}, exclude_unset=True)
    return read_variance(file, pixels, **options)


def read_channel_beam(settings: Settings, channel: ChannelSettings) -> float | Floats:
    """A Gaussian's FWHM in arcmin, or B_ℓ (2, ℓ) as far as its file goes."""
    beam, stokes = channel.beam, settings.config.stokes
    if beam is None:
        return 0.0
    if beam.file is None:
        return beam.fwhm_arcmin or 0.0
    options = beam.model_dump(include={"hdu", "column", "first_ell", "normalise"})
    key = f"{channel.key('beam')}."
    return read_beam(beam.file, lmax=settings.needed_lmax, stokes=stokes, key=key, **options)


def read_channel_transfer(settings: Settings, channel: ChannelSettings) -> Floats:
    """The fraction of the power that a channel's filter leaves: (2, ℓ)."""
    if (transfer := channel.transfer) is None:
        return np.ones((2, 1))
    fraction = read_transfer(
        transfer.file,
        lmax=settings.needed_lmax,
        stokes=settings.config.stokes,
        key=f"{channel.key('transfer')}.",
        **transfer.model_dump(exclude={"file"}),
    )
    check_bins_have_signal(fraction, settings.bins.edges, str(transfer.file))
    return fraction


def read_smoothing(settings: Settings, channel: ChannelSettings, lmax: int) -> Floats:
    """A channel's beam times its filter, continued to any `lmax` with no notice: (2, lmax + 1)."""
    beam = beam_to(read_channel_beam(settings, channel), lmax)
    return beam * filter_amplitude(read_channel_transfer(settings, channel), lmax)


def read_noise_source(settings: Settings, channel: ChannelSettings) -> NoiseSource:
    """A channel's kind of noise, with any spectrum that it has."""
    key, stokes = f"{channel.key('noise')}.", settings.config.stokes
    beam = beam_to(read_channel_beam(settings, channel), settings.lmax)
    return channel.noise.source(beam, needed=settings.needed_lmax, stokes=stokes, key=key)


def read_passband(channel: ChannelSettings) -> Passband | None:
    """A channel's band-pass or its one frequency, if it has either."""
    if bandpass := channel.bandpass:
        key = f"{channel.key('bandpass')}."
        return Passband.tabulated(*read_bandpass(bandpass.file, column=bandpass.column, key=key))
    if channel.frequency_ghz:
        return one_frequency(channel.frequency_ghz, channel.key("frequency_ghz"))
    return None
