"""Several instruments and their foregrounds, under the config's rules."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gaborcl._api.arrays import floats_in, numbers
from gaborcl._api.instrument import Instrument, beam_of, by_spin, white_power_of
from gaborcl._config.channels import checked_names
from gaborcl._config.foregrounds import ForegroundsSection
from gaborcl._config.load import parse_section
from gaborcl._config.noise import NoiseSpectrum
from gaborcl._errors import InputError
from gaborcl._io.bandpass import checked_bandpass, one_frequency
from gaborcl._io.by_spin import held_to
from gaborcl._io.noise_spectra import Declared, noise_ratio
from gaborcl._resolution.instrument import beam_to
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.seds import Passband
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
    if len({one._layout.geometry for one in named.values()}) > 1:
        raise InputError("The instruments differ in nside or grid. Resample their maps to one.")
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
        ghz = floats_in(instrument.frequency_ghz, "GHz", "frequency_ghz")
        if ghz.ndim or not 0 < ghz < np.inf:
            raise InputError("frequency_ghz must be one number above 0. For more, use bandpass.")
        return one_frequency(float(ghz), "frequency_ghz")
    if instrument.bandpass is None:
        return None
    try:
        frequencies, weights = instrument.bandpass
    except (TypeError, ValueError):
        raise InputError("bandpass must be two rows: frequencies in GHz, and weights.") from None
    ghz = floats_in(frequencies, "GHz", "bandpass")
    response = np.ma.filled(numbers(weights, "bandpass").astype(float), np.nan)
    if ghz.ndim != 1 or not ghz.size or ghz.shape != response.shape:
        raise InputError("bandpass must be two rows of one length, with a weight per frequency.")
    return Passband.tabulated(*checked_bandpass(ghz, response, "bandpass"))


def noise_of(instrument: Instrument, stokes: str, lmax: int, needed: int) -> NoiseSource:
    """The kind of noise. A spectrum must reach ℓ = `needed`, and keeps its last value after."""
    given, name = instrument.noise_spectrum, "noise_spectrum"
    if given is None:
        return WhiteNoise()
    keys = dict(given) if isinstance(given, Mapping) else {"values": given}
    array, key = keys.pop("values", None), f"{name}."
    section = _noise_section(keys, has_array=array is not None)
    declared: Declared = "ratio" if section.kind == "ratio" else None
    if section.holds_power:
        beam = beam_to(beam_of(instrument, needed), lmax)
        declared = section.declared(white_power_of(instrument), beam)
    if array is None:
        ratio = section.ratio(lmax, needed=needed, stokes=stokes, key=key, declared=declared)
        return ColouredNoise(ratio)
    unit, array = str(getattr(array, "unit", "")), getattr(array, "value", array)
    values = by_spin(floats_in(array, "", name), needed, f"{name} must be a dict, or finite")
    # A bare array has no keys, so a message that names one must show where it goes.
    label = name if isinstance(given, Mapping) else f'{name}, short for {{"values": {name}}},'
    ratio = noise_ratio(values, declared, stokes, name=label, key=key, stated_unit=unit)
    return ColouredNoise(held_to(ratio, lmax))


def _noise_section(keys: Mapping[str, Any], *, has_array: bool) -> NoiseSpectrum:
    """The config's keys, of which an array takes only those that say what it holds."""
    section = parse_section(NoiseSpectrum, keys, "noise_spectrum")
    try:
        if not has_array:
            section.check_complete()
        elif extra := section.model_fields_set - {"kind", "unit", "deconvolved"}:
            raise ValueError(f"{min(extra)} does not go with values. Remove it.")
        else:
            section.check_table()
    except ValueError as error:
        raise InputError(f"noise_spectrum: {error}") from None
    return section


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
