"""Several instruments and their foregrounds, under the config's rules."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gaborcl._api.arrays import numbers
from gaborcl._api.instrument import Instrument, by_spin
from gaborcl._config.channels import checked_names
from gaborcl._config.foregrounds import ForegroundsSection
from gaborcl._config.load import parse_section
from gaborcl._config.noise import NoiseSpectrum
from gaborcl._errors import InputError
from gaborcl._io.noise_spectra import checked_ratio
from gaborcl._survey.foregrounds import Foregrounds, Passband
from gaborcl._survey.quantities import in_unit
from gaborcl._survey.sources.coloured import ColouredNoise
from gaborcl._survey.sources.interface import NoiseSource
from gaborcl._survey.sources.white import WhiteNoise


def named_instruments(
    instrument: Instrument | Mapping[str, Instrument], cross: Instrument | None
) -> dict[str, Instrument]:
    """Every channel by its name. Unnamed ones are called as in the config."""
    if not isinstance(instrument, Mapping):
        named = {"map": instrument} if cross is None else {"map": instrument, "cross_map": cross}
    elif cross is None:
        try:
            named = dict(checked_names(dict(instrument)))
        except ValueError as error:
            raise InputError(f"The instruments: {error}") from None
    else:
        raise InputError("There are both named instruments and cross. Name that one too.")
    if not named or not all(isinstance(one, Instrument) for one in named.values()):
        raise InputError("Give an Instrument, or a dict of at least one by name.")
    if len({int(one.nside) for one in named.values()}) > 1:
        raise InputError("The instruments differ in nside. Resample their maps to one.")
    return named


def with_autos(auto_spectra: bool | None, channels: int, *, crossed: bool) -> bool:
    """Whether each channel's spectrum with itself is measured."""
    if auto_spectra is None:
        return not crossed
    if channels == 1 and not auto_spectra:
        raise InputError("With auto_spectra=False, one instrument has no spectrum. Add another.")
    return bool(auto_spectra)


def passband_of(instrument: Instrument) -> Passband | None:
    if instrument.frequency_ghz is not None:
        ghz = numbers(in_unit(instrument.frequency_ghz, "GHz", "frequency_ghz"), "frequency_ghz")
        if ghz.ndim or not 0 < ghz < np.inf:
            raise InputError("frequency_ghz must be one number above 0. For more, use bandpass.")
        return Passband.at(float(ghz))
    if instrument.bandpass is None:
        return None
    try:
        frequencies, weights = instrument.bandpass
    except (TypeError, ValueError):
        raise InputError("bandpass must be two rows: frequencies in GHz, and weights.") from None
    ghz = numbers(in_unit(frequencies, "GHz", "bandpass"), "bandpass")
    return Passband(ghz, numbers(weights, "bandpass"))


def noise_of(instrument: Instrument, stokes: str, lmax: int, needed: int) -> NoiseSource:
    """The kind of noise. A spectrum must reach ℓ = `needed`, and keeps its last value after."""
    given, name = instrument.noise_spectrum, "noise_spectrum"
    if given is None:
        return WhiteNoise()
    if isinstance(given, Mapping):
        section = parse_section(NoiseSpectrum, given, name)
        try:
            section.check_complete()
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        return ColouredNoise(section.ratio(lmax, needed=needed, stokes=stokes, key=f"{name}."))
    values = np.ma.filled(numbers(in_unit(given, "", name), name).astype(float), np.nan)
    ratio = checked_ratio(by_spin(values, needed, f"{name} must be a dict, or finite"), name)
    return ColouredNoise(ratio[:, np.minimum(np.arange(lmax + 1), ratio.shape[1] - 1)])


def foregrounds_of(
    keys: Mapping[str, Any] | None, instruments: Mapping[str, Instrument], stokes: str
) -> Foregrounds | None:
    """The model that the config's `foregrounds` section would give."""
    if keys is None:
        return None
    model = parse_section(ForegroundsSection, keys, "foregrounds").model()
    if blind := [name for name, one in instruments.items() if passband_of(one) is None]:
        raise InputError(
            f"There is no frequency at which to see the foregrounds. Give the instrument of "
            f"{blind[0]} a frequency_ghz or a bandpass."
        )
    model.check(stokes)
    return model
