"""From the channels' `uncertainties` to the parameters that are fitted."""

from collections.abc import Iterator

import numpy as np

from gaborcl._config.channels import ChannelSettings
from gaborcl._experiment.settings import Settings
from gaborcl._io.beams import read_beam_modes
from gaborcl._io.by_spin import held_to
from gaborcl._resolution.instrument import gaussian_beam
from gaborcl._survey.calibration import Calibration, Uncertain


def _of_beam(settings: Settings, number: int, channel: ChannelSettings) -> Iterator[Uncertain]:
    beam, widths, lmax = channel.beam, channel.uncertainties, settings.lmax
    if beam and beam.fwhm_arcmin and widths.fwhm_arcmin:
        # That of a beam of 0.01′, whose logarithm no multipole overflows.
        shape = 1e4 * np.log(gaussian_beam(0.01, lmax))
        name = f"{channel.name}.fwhm_arcmin"
        yield Uncertain(name, "fwhm_arcmin", number, beam.fwhm_arcmin, widths.fwhm_arcmin, shape)
    if beam and beam.file and widths.beam_modes:
        modes = read_beam_modes(
            beam.file,
            widths.beam_modes,
            lmax=settings.needed_lmax,
            stokes=settings.config.stokes,
            key=f"{channel.key('beam')}.",
            **beam.model_dump(include={"hdu", "column", "first_ell"}),
        )
        for column, mode in zip(widths.beam_modes, modes, strict=True):
            name = f"{channel.name}.beam_mode.{column}"
            yield Uncertain(name, "beam_mode", number, 0.0, 1.0, held_to(mode, lmax))


def read_calibration(settings: Settings) -> Calibration:
    found = []
    for number, channel in enumerate(settings.channels):
        for kind in ("gain", "angle_deg", "bandpass_shift_ghz"):
            if width := getattr(channel.uncertainties, kind):
                fiducial = 1.0 if kind == "gain" else 0.0
                found.append(Uncertain(f"{channel.name}.{kind}", kind, number, fiducial, width))
        found.extend(_of_beam(settings, number, channel))
    return Calibration(tuple(found))
