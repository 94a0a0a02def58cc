"""The band limit that a map's bins need, which may be far below that of its pixels.

Power above it is left out of the model and the simulations, so it must not reach the inputs. That
is measured on the survey's own windows, with maps whose power lies in one shell of multipoles.
"""

from dataclasses import replace

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._errors import log
from gaborcl._parallel import in_parallel
from gaborcl._simulation.random import COVARIANCE_SEED, Stream
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bins
from gaborcl._survey.fields import autos, field_of
from gaborcl._survey.sources.coloured import ColouredNoise, white_floor
from gaborcl._survey.stand_ins import with_band_limit
from gaborcl._survey.survey import Channel, Survey
from gaborcl._types import Floats

# What is left out moves no bin by more than this fraction of its error.
_BIAS_ALLOWED = 0.01
# The limits on offer are the last input times the powers of this.
_STEP = 1.25
# Below this, a lower band limit would save too little to look for.
WORTH_LOWERING = 800


def _allowed(survey: Survey, bins: Bins) -> Floats:
    """The extra C̃ (components, inputs) that each input can bear, for a window of unit coverage.

    It is a share of Knox's error over the whole sky, where the noise is lowest.
    """
    edges = np.array(bins.edges)
    modes = np.diff(edges**2)[
        np.clip(edges.searchsorted(survey.ells, "right") - 1, 0, len(edges) - 2)
    ]
    power = (survey.cl * survey.mean_beam_product)[autos(survey.stokes)][:, survey.ells]
    view = survey.view(0)
    for component_power, component in zip(power, survey.components, strict=True):
        field = field_of(survey.stokes, component)
        seen = view.mask[field.index] > 0
        noises = [
            view.noise_level(channel, field)[seen].min()
            * channel.noise.power_over_white(survey.lmax)[field.spin_row, survey.ells]
            for channel in survey.channels
        ]
        component_power += np.min(noises, axis=0)
    sky_fraction = survey.areas.sum() / (4 * np.pi)
    return _BIAS_ALLOWED * power * np.sqrt(2 / (modes * sky_fraction))


def _coverage(survey: Survey) -> Floats:
    """C̃ of a white field of unit power, summed over the patches: (components, inputs)."""
    total = np.zeros((len(survey.components), len(survey.ells)))
    for view in map(survey.view, range(len(survey.patches))):
        for coverage, component in zip(total, survey.components, strict=True):
            coverage += view.coverage(view.weights(component))[view.windows(component).window_of]
    return total


def _in_shell(channel: Channel, low: int, high: int) -> Channel:
    """A channel whose band limit is `high`, as it sees only the sky above `low`. Its noise is what
    a model that ends at `low` gets wrong there, since that model's is white from then on.
    """
    inside = np.arange(high + 1) > low
    ratio = channel.noise.power_over_white(high)
    missed = np.abs(ratio - white_floor(ratio[:, : low + 1])[:, None]) * inside
    variance = channel.variance if missed.any() else np.zeros(channel.variance.shape)
    noise = ColouredNoise(missed, variance=variance)
    return replace(channel, beam=channel.beam * inside, noise=noise)


def _shell(survey: Survey, low: int, high: int) -> Survey:
    limited = with_band_limit(survey, high)
    channels = tuple(_in_shell(channel, low, high) for channel in limited.channels)
    return replace(limited, channels=channels)


def _most_power(shell: Survey) -> float:
    """A bound on the C_ℓ of a shell's sky and noise, in any map."""
    sky = np.abs(shell.sky_spectra * shell.beam_products).max()
    noise = max(
        channel.variance.max() * channel.noise.power_over_white(shell.lmax).max()
        for channel in shell.channels
    )
    return float(sky + noise * shell.areas.max())


def _leak(shell: Survey, analyser: Analyser) -> Floats:
    """C̃ (components, inputs) of one sky of a shell, with its noise."""
    simulator, columns = Simulator(shell, COVARIANCE_SEED), [shell.lmax]
    maps = simulator.skies(columns, Stream.BAND_LIMIT)
    simulator.add_noise(maps, columns, Stream.BAND_LIMIT_NOISE)
    spectra = analyser.pseudo_cl(maps)[0].sum(axis=0).reshape(len(shell.cl), -1)
    return np.abs(spectra[autos(shell.stokes)])


def _ladder(last: int, lmax: int) -> list[int]:
    """The limits on offer between the `last` multipole in use and `lmax`, from the highest."""
    powers = _STEP ** np.arange(1, np.log(lmax / last) / np.log(_STEP))
    limits = {int(last * factor) for factor in powers}
    return sorted((limit for limit in limits if last < limit < lmax), reverse=True)


def with_needed_band_limit(survey: Survey, bins: Bins) -> Survey:
    """The survey with the lowest band limit that biases no bin, from a ladder of them."""
    ladder = _ladder(max(int(survey.ells[-1]), bins.edges[-1]), survey.lmax)
    allowed, coverage = _allowed(survey, bins), _coverage(survey)
    bin_of = np.searchsorted(bins.edges, survey.ells, "right")
    # The fit of a dipole feels nothing of such multipoles.
    analyser = Analyser(replace(survey, remove_dipole=False), dtype=np.float32)
    analyser.prepare()

    def leak_of(ends: tuple[int, int]) -> Floats:
        shell = _shell(survey, *ends)
        # A window passes at most all of a shell's power, so a faint shell needs no sky.
        leak = np.full_like(allowed, _most_power(shell))
        return _leak(shell, analyser) / coverage if (leak > 0.1 * allowed).any() else leak

    limit, bias = survey.lmax, np.zeros_like(allowed)
    leaks = in_parallel(leak_of, zip(ladder, [survey.lmax, *ladder], strict=False))
    for low, leak in zip(ladder, leaks, strict=True):
        bias += leak / np.maximum(allowed, 1e-300)
        if max(bias[:, bin_of == b].mean(axis=1).max() for b in np.unique(bin_of)) > 1:
            break
        limit = low
    log.debug("The model's band limit is %d, of the pixels' %d.", limit, survey.lmax)
    return with_band_limit(survey, limit)
