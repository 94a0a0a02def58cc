"""The band limit that a map's bins need, which may be far below that of its pixels.

Power above it is left out of the model and the simulations, so it must not reach the inputs. That
is measured on the survey's own windows, with skies whose power lies in one shell of multipoles.
"""

from dataclasses import replace

import numpy as np

from gaborcl._errors import log
from gaborcl._simulation.analysis import Analyser
from gaborcl._simulation.random import COVARIANCE_SEED, Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bins
from gaborcl._survey.fields import autos, field_of
from gaborcl._survey.stand_ins import with_band_limit
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# What is left out moves no bin by more than this fraction of its error.
_BIAS_ALLOWED = 0.01
# The limits on offer are the last input times the first of these, or a power of the second.
_LEAST_FACTOR, _STEP = 1.1, 1.25


def _allowed(survey: Survey, bins: Bins) -> Floats:
    """The extra C̃ (components, inputs) that each input can bear, for a window of unit coverage.

    It is a share of Knox's error over the whole sky, where the noise is lowest.
    """
    edges = np.array(bins.edges)
    modes = np.diff(edges**2)[
        np.clip(edges.searchsorted(survey.ells, "right") - 1, 0, len(edges) - 2)
    ]
    power = (survey.cl * survey.transfer)[autos(survey.stokes)][:, survey.ells]
    view = survey.view(0)
    for component_power, component in zip(power, survey.components, strict=True):
        field = field_of(survey.stokes, component)
        seen = view.mask[field.index] > 0
        component_power += min(
            view.noise_level(channel, field)[seen].min() for channel in survey.channels
        )
    sky_fraction = len(survey.pixels) / (12 * survey.nside**2)
    return np.asarray(_BIAS_ALLOWED * power * np.sqrt(2 / (modes * sky_fraction)))


def _coverage(survey: Survey) -> Floats:
    """C̃ of a white field of unit power, summed over the patches: (components, inputs)."""
    total = np.zeros((len(survey.components), len(survey.ells)))
    for view in map(survey.view, range(len(survey.patches))):
        for coverage, component in zip(total, survey.components, strict=True):
            coverage += view.coverage(view.weights(component))[view.windows(component).window_of]
    return total


def _leak(analyser: Analyser, low: int, high: int) -> Floats:
    """C̃ (components, inputs) of one sky's multipoles above `low`, up to `high`."""
    survey = analyser.survey
    shell = with_band_limit(survey, high)
    # The beams cut the shell out of the CMB and the foregrounds alike.
    inside = np.arange(high + 1) > low
    channels = tuple(replace(channel, beam=channel.beam * inside) for channel in shell.channels)
    shell = replace(shell, channels=channels)
    spectra = analyser.pseudo_cl(Simulator(shell, COVARIANCE_SEED).skies([low], Stream.BAND_LIMIT))
    return np.asarray(spectra[0].sum(axis=0).reshape(len(survey.cl), -1)[autos(survey.stokes)])


def _ladder(last: int, lmax: int) -> list[int]:
    """The limits on offer between the `last` multipole in use and `lmax`, from the highest."""
    powers = _STEP ** np.arange(1, np.log(lmax / last) / np.log(_STEP))
    limits = {int(last * factor) for factor in (_LEAST_FACTOR, *powers)}
    return sorted((limit for limit in limits if last < limit < lmax), reverse=True)


def with_needed_band_limit(survey: Survey, bins: Bins) -> Survey:
    """The survey with the lowest band limit that biases no bin, from a ladder of them."""
    ladder = _ladder(max(int(survey.ells[-1]), bins.edges[-1]), survey.lmax)
    allowed, coverage = _allowed(survey, bins), _coverage(survey)
    bin_of = np.searchsorted(bins.edges, survey.ells, "right")
    power = np.abs(survey.sky_spectra * survey.beam_products).max(axis=(0, 1, 2))
    analyser = Analyser(survey, dtype=np.float32)
    limit, bias = survey.lmax, np.zeros_like(allowed)
    for low in ladder:
        # A window passes at most all of a shell's power, so a faint shell needs no sky.
        leak = np.full_like(allowed, power[low + 1 : limit + 1].max())
        if (leak > 0.1 * allowed).any():
            leak = _leak(analyser, low, limit) / coverage
        bias += leak / np.maximum(allowed, 1e-300)
        if max(bias[:, bin_of == b].mean(axis=1).max() for b in np.unique(bin_of)) > 1:
            break
        limit = low
    log.debug("The model's band limit is %d, of the pixels' %d.", limit, survey.lmax)
    return with_band_limit(survey, limit)
