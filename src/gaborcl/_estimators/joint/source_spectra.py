"""Simulated band powers of any sky that the model can describe, from one set of simulations.

Each source, and the noise, is simulated apart through every channel's beam, and the spectra between
all of them are kept. A sky's maps are sums of those maps, so its band powers are sums of those
spectra. That holds exactly for other amplitudes and frequency laws. For another slope in ℓ, each
bin is scaled as a whole. But unlike beams let a foreground's lowest multipoles into every bin, and
another slope changes those far more. So they are a shell of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import prod

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.band_powers.pair_weights import PairWeights, leak_into_b
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.joint.source_mix import SourceMix, sources
from gaborcl._moments.between_maps import Coefficients
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import ratio
from gaborcl._simulation.random import COVARIANCE_SEED, STREAMS, Stream, generator
from gaborcl._simulation.shells import with_power_everywhere
from gaborcl._simulation.simulate import Simulator, simulator_bytes
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.filters.pipeline import SOURCE_SKIES
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# Skies are many for small patches, where χ² has a long tail and they cost little.
_VALUES, _DRAWN = 2e6, (16, 64)
# Each sky that is drawn gives so many.
MIXTURES = 4


def drawn_skies(values: float) -> int:
    """How many skies a stream draws, if the patches of one hold so many values."""
    return int(np.clip(_VALUES / values, *_DRAWN))


@dataclass(frozen=True)
class SourceSpectra:
    """`powers` (bins, channel pairs, skies, slots²) are the band powers in µK² between each slot
    of a pair's first channel and each of its second. A slot is one field of a source. After
    all the sources come the foregrounds' low shells, and last the noise.

    `cl` (sources, spectra, lmax + 1) are the sources' spectra as they were simulated.
    `shells` (2, lmax + 1) are masks of the foregrounds' high and low multipoles. `leak` (2, bins,
    sources) is the power that the E of each adds to the scatter of B.
    """

    powers: Floats
    cl: Floats
    shells: Ints
    leak: Floats

    @classmethod
    def joined(cls, streams: "Sequence[SourceSpectra]") -> "SourceSpectra":
        """The skies of all the streams, each band power less its mean."""
        powers = np.concatenate([stream.powers for stream in streams], axis=2)
        powers -= powers.mean(axis=2, keepdims=True, dtype=float)
        return replace(streams[0], powers=powers)

    @property
    def skies(self) -> int:
        return int(self.powers.shape[2])

    def _of_shell(self, shell: int, pair_bands: PairBands, mix: SourceMix) -> Floats:
        """Each source's fields as sums of the simulated ones in one shell: (sets, bins, sources,
        fields, sources × fields).
        """
        cmb = pair_bands.bands.means(self.cl[0]).reshape(1, -1)
        simulated = SourceMix.of(pair_bands, cmb, self.cl[None, 1:], mix.brightness, np.zeros(1))
        mix, simulated = (one.within(pair_bands, self.shells[shell]) for one in (mix, simulated))
        if mix.power.shape[-1] > 1:
            brighter_e = ratio(mix.power[..., -2], simulated.power[..., -2])
            mix.power[..., -1] += self.leak[shell] * brighter_e
            simulated.power[..., -1] += self.leak[shell]
        to_deviates = np.linalg.inv(simulated.source_factor.reshape(simulated.root.shape))
        return mix.source_factor @ to_deviates[:, :, None]

    def _scatter_of(self, skies: slice, pairing: Pairing, weights: Floats) -> Floats:
        """`scatter` in some skies, for each channel's fields as sums of its slots: `weights` (bins,
        channels, slots, sets, fields).
        """
        bins, _, slots, sets, fields = weights.shape
        simulated = self.powers[:, :, skies]
        found = np.empty((sets, bins, simulated.shape[2], len(pairing.pairs)))
        for number, ((a, b), own) in enumerate(pairing.runs.items()):
            first = weights[:, a][..., pairing.first[own] % fields]
            second = weights[:, b][..., pairing.second[own] % fields]
            products = (first[:, :, None] * second[:, None]).reshape(bins, slots**2, -1)
            powers = simulated[:, number].astype(float) @ products
            powers = powers.reshape(*powers.shape[:2], sets, -1)
            found[..., own] = powers.transpose(2, 0, 1, 3)
        return found

    def scatter(self, pair_bands: PairBands, mix: SourceMix, laws: Sequence[Floats] = ()) -> Floats:
        """How the pairs' band powers depart from their mean, in each simulation of each of the
        skies `mix`: (sets, bins, skies, pairs). Any `laws` take the place of its `brightness`, each
        in an equal share of the simulations.
        """
        high, low = (self._of_shell(shell, pair_bands, mix) for shell in range(2))
        fields, laws = high.shape[-2], laws or [mix.brightness]
        of_sources = np.concatenate([high, low[..., fields:]], axis=-1)
        ends, found = np.linspace(0, self.skies, len(laws) + 1).astype(int).tolist(), []
        for brightness, run in zip(laws, pairwise(ends), strict=True):
            of_sky = np.einsum("nau,nbuxk->baknx", brightness, of_sources, optimize=True)
            if mix.jones is not None:
                of_sky = np.einsum("nabxz,baknz->baknx", mix.jones, of_sky)
            bins, channels, _, sets, _ = of_sky.shape
            of_noise = np.broadcast_to(
                np.eye(fields)[:, None], (bins, channels, fields, sets, fields)
            )
            weights = np.concatenate([of_sky, of_noise], axis=2)
            found.append(self._scatter_of(slice(*run), pair_bands.pairing, weights))
        return np.concatenate(found, axis=2)


def _simulated_cl(survey: Survey) -> Floats:
    """The sources' configured C_ℓ (sources, spectra, lmax + 1), with power in every field and with
    no TB or EB.
    """
    stokes, foregrounds = survey.stokes, survey.foregrounds or Foregrounds()
    owners, _ = sources(foregrounds, stokes)
    cl = survey.source_cl[owners]
    cl[:, [name.count("B") == 1 for name in SPECTRA[stokes]]] = 0
    return with_power_everywhere(survey, cl)


def _low_shell(survey: Survey) -> Ints:
    """A mask of the multipoles. A pipeline's skies must not depend on the inputs."""
    last = survey.lmax if survey.sky_plan else survey.ells[-1]
    return np.arange(survey.lmax + 1) < np.sqrt(2 * last)


def source_skies_cl(survey: Survey) -> Floats:
    """The C_ℓ that are simulated apart: the CMB's, each foreground's high shell, and then each
    one's low shell.
    """
    cl, low = _simulated_cl(survey), _low_shell(survey)
    return np.concatenate([cl[:1], cl[1:] * ~low, cl[1:] * low])


def simulated_sources(foregrounds: Foregrounds, stokes: str) -> int:
    """How many `source_skies_cl` there are."""
    return 2 * len(sources(foregrounds, stokes)[0]) - 1


def _between_slots(pair_weights: PairWeights, ends: Ints, coefficients: Floats) -> Floats:
    """`SourceSpectra.powers` of coefficients (skies, patches, sources, components, modes)."""
    pairing, bins = pair_weights.pair_bands.pairing, pair_weights.bias.shape[1]
    skies, patches, count, _, modes = coefficients.shape
    fields = len(pairing.stokes)
    by_channel = coefficients.reshape(skies, patches, count, pairing.channels, fields, modes)
    powers = np.zeros((bins, len(pairing.channel_pairs), skies, *2 * (count, fields)))
    for patch in range(patches):
        slots = np.moveaxis(by_channel[:, patch], 2, 0).reshape(pairing.channels, skies, -1, modes)
        for number, (a, b) in enumerate(pairing.channel_pairs):
            runs = (slice(*run) for run in pairwise(ends.tolist()))
            gram = np.array([slots[a, ..., run] @ slots[b, ..., run].mT for run in runs], float)
            # The fields come first, and then the inputs.
            spectra = gram.reshape(-1, *powers.shape[2:]).transpose(3, 5, 0, 1, 2, 4)
            found = pair_weights.between(patch, a, b, spectra)
            powers[:, number] += found.transpose(2, 3, 4, 0, 5, 1)
    if (excess := pair_weights.pair_bands.split_excess) is not None:
        of_channel_pairs = excess[[run.start for run in pairing.runs.values()]]
        powers[..., -1, :, -1, :] *= np.sqrt(of_channel_pairs)[:, None, None, None]
    return powers.reshape(*powers.shape[:3], -1).astype(np.float32)


def _mixtures(drawn: int, number: int) -> Floats:
    """Unit vectors (`MIXTURES` × drawn, drawn) that mix Gaussian skies into others like them.

    The spectra of n skies have n(n + 1)/2 uncorrelated parts, so the mixtures' are nearly
    independent too.
    """
    rng = generator(COVARIANCE_SEED, Stream.MIXTURES, number)
    rotations = np.linalg.qr(rng.normal(size=(MIXTURES, drawn, drawn))).Q
    return rotations.reshape(-1, drawn).astype(np.float32)


def source_stream(
    simulator: Simulator,
    kernel: Kernel,
    weights: Weights,
    pair_weights: PairWeights,
    number: int,
    noise_maps: int,
) -> SourceSpectra:
    """Stream `number` of `STREAMS`, which have so many `noise_maps` between them."""
    survey, coefficients = simulator.survey, Coefficients(simulator.analyser)
    cl, low, each_cl = _simulated_cl(survey), _low_shell(survey), source_skies_cl(survey)
    wanted = SOURCE_SKIES // STREAMS if survey.sky_plan else drawn_skies(prod(simulator.shape))
    count = min(wanted, noise_maps // STREAMS)
    patches, *of_one = coefficients.shape
    drawn = np.empty((count, patches, len(each_cl) + 1, *of_one), np.float32)
    for columns, filled in simulator.chunks(range(count)):
        rows = [k for k in columns[filled] if k is not None]
        indices = [k * STREAMS + number for k in rows]
        for source, spectra in enumerate(each_cl):
            skies = simulator.common_skies(spectra, indices, source)
            drawn[rows, :, source] = coefficients.of(skies)
        drawn[rows, :, -1] = coefficients.of(simulator.noises(indices, Stream.CALIBRATION_NOISE))
    powers = [
        _between_slots(pair_weights, coefficients.ends, np.tensordot(some, drawn, 1))
        for some in np.array_split(_mixtures(count, number), 4 * MIXTURES)
    ]
    by_shell = (each_cl[: len(cl)], cl * low)
    leak = np.array([[leak_into_b(kernel, weights, x) for x in each] for each in by_shell])
    if pair_weights.pair_bands.leaks is not None:
        # Every sky's power has it already.
        leak[:] = 0
    return SourceSpectra(np.concatenate(powers, axis=2), cl, np.array([~low, low]), leak.mT)


def source_stream_bytes(sizes: Sizes, foregrounds: Foregrounds) -> tuple[float, int]:
    """What a stream needs, and how many maps it draws: two shells of each source, with noise."""
    each_sky, skies = 2 * len(sources(foregrounds, sizes.stokes)[0]), drawn_skies(sizes.values)
    powers = 4 * MIXTURES * skies * sizes.pair_bands * each_sky**2
    drawn = 4 * skies * each_sky * sizes.coefficients
    # Some of the drawn skies are mixed at a time, and the powers are copied as they are joined.
    return simulator_bytes(sizes, drawn, 0.75 * drawn + 3 * powers, skies), skies * each_sky
