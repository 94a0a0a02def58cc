"""The pseudo-spectra of shells' skies and of noise, each with its filter and without."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations_with_replacement, pairwise, product
from typing import NamedTuple

import numpy as np

from gaborcl._moments.between_maps import Coefficients, own_spectra
from gaborcl._moments.probe_run import ACCURACY
from gaborcl._progress import Pace, progress
from gaborcl._simulation.random import STREAMS, Stream
from gaborcl._simulation.simulate import Simulator, simulator_bytes
from gaborcl._survey.filters.interface import Filter
from gaborcl._survey.filters.pipeline import SkyId
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.sizes import Sizes
from gaborcl._types import Floats, Ints

# A stream averages its maps in so many groups, whose scatter tells the uncertainty.
_GROUPS = 5
# At the usual accuracy, the skies of one filter hold about so many values in all. Each costs as
# much as it would with `_OVERHEAD` more.
_VALUES, _OVERHEAD = 1.7e8, 5000
_LEAST_SETS, _MOST_SETS = 20, 400
_LEAST_NOISES = 160
# Each step of an analysis that iterates counts as this much of a sky.
_COST_OF_STEP = 0.5
# Its control is poor, so each comb gets this many times the skies of a shell. The shells then give
# only the windows' shapes, for which a few will do.
COMB_SKIES, _LEAST_SETS_FOR_SHAPES = 8, 6


class _Sight(NamedTuple):
    """Channels that share a filter and one of the shells' beams see the same maps. A `control` has
    no filter, and the analysis whose kernel is exact.
    """

    filter: int | None
    beam: int
    control: bool

    @property
    def unfiltered(self) -> "_Sight":
        return _Sight(None, self.beam, control=True)


@dataclass(frozen=True)
class ShellPowers:
    """Mean C̃ in µK², in groups of equally many maps.

    `means` (groups, 2, kinds, patches, X, Y, Z, W, inputs, shells), with the filter and without,
    are between channel a's X of a sky of Z, and channel b's Y of a sky of W with the same phases.
    Those channels a ≤ b have the kind `kind_of[a, b]`. `combs` has the same for each of the shells'
    combs. `noise` (groups, patches, channels, spectra, inputs) and `unfiltered_noise` are zero
    unless a channel's noise is filtered by us.
    """

    kind_of: Ints
    means: Floats
    noise: Floats
    unfiltered_noise: Floats
    combs: tuple[Floats, ...]


def planned_sets(values: float, skies: int, accuracy: float, steps: int) -> int:
    """How many skies each shell and component gets, if a set has so many `skies` of so many
    `values` each, and their analysis takes so many `steps`.
    """
    cost, least = 1 + _COST_OF_STEP * steps, _LEAST_SETS_FOR_SHAPES if steps else _LEAST_SETS
    affordable = np.clip(_VALUES / ((values + _OVERHEAD) * skies * cost), least, _MOST_SETS)
    sets = float(affordable) * ACCURACY / accuracy
    return least if steps and sets <= least else _whole_groups(sets)


def planned_noises(sets: int, accuracy: float) -> int:
    return max(2 * sets, _whole_groups(_LEAST_NOISES * ACCURACY / accuracy))


def _whole_groups(count: float) -> int:
    return max(round(count / (STREAMS * _GROUPS)), 1) * STREAMS * _GROUPS


def _chunks(indices: range, size: int) -> Iterator[tuple[Ints, list[int]]]:
    """The places of a few of the `indices` at a time, and those indices."""
    for start in range(0, len(indices), size):
        some = list(indices[start : start + size])
        yield start + np.arange(len(some)), some


def _between(ends: Ints, first: Floats, second: Floats) -> Floats:
    """C̃ (sets, patches, X, Y, Z, W, inputs) of coefficients (sets, patches, Z, X, modes)."""
    size = first.shape[2]
    left, right = (x.reshape(*x.shape[:2], size * size, -1) for x in (first, second))
    runs = (slice(*run) for run in pairwise(ends.tolist()))
    gram = np.array([left[..., run] @ right[..., run].mT for run in runs])
    return gram.reshape(*gram.shape[:3], size, size, size, size).transpose(1, 2, 4, 6, 3, 5, 0)


class _ShellStream:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._control = simulator, Coefficients(simulator.control)
        self._coefficients, is_plain = Coefficients(simulator.analyser), simulator.is_plain
        each = zip(simulator.survey.channels, simulator.shells.beam_of.tolist(), strict=True)
        self._sights = [_Sight(x.filter, beam, is_plain and x.filter is None) for x, beam in each]
        channels = range(len(self._sights))
        self.kinds: list[tuple[_Sight, _Sight]] = []
        self.kind_of = np.full((len(channels), len(channels)), -1)
        for a, b in combinations_with_replacement(channels, 2):
            if (kind := (self._sights[a], self._sights[b])) not in self.kinds:
                self.kinds.append(kind)
            self.kind_of[a, b] = self.kinds.index(kind)

    def powers(self, columns_of: dict[int, list[int]]) -> Floats:
        """Of some skies of some shells, filtered and unfiltered: (skies, 2, kinds, patches, X, Y,
        Z, W, inputs).
        """
        simulator, components = self._simulator, self._simulator.survey.components

        @cache
        def drawn(shell: int, component: int, beam: int) -> Floats:
            return simulator.shell_skies(shell, component, beam, columns_of[shell])

        def maps(sight: _Sight, component: int, shell: int) -> Floats:
            if sight.control:
                return simulator.unfiltered(drawn(shell, component, sight.beam))
            like = SkyId("shell", 0, shell, components[component])
            draw = partial(drawn, shell, component, sight.beam)
            return simulator.filtered(self._sights.index(sight), draw, like, columns_of[shell])

        @cache
        def seen(sight: _Sight) -> Floats:
            # Many maps at once are much quicker to analyse.
            each = product(range(len(components)), columns_of)
            every = np.concatenate([maps(sight, z, shell) for z, shell in each], axis=-1)
            if sight.control:
                found = self._control.of(every[None])
            else:
                found = self._coefficients.of(every[None], self._sights.index(sight))
            return np.stack(np.split(found, len(components)), axis=2)

        @cache
        def between(first: _Sight, second: _Sight) -> Floats:
            ends = (self._control if first.control else self._coefficients).ends
            return _between(ends, seen(first), seen(second))

        filtered = [between(first, second) for first, second in self.kinds]
        unfiltered = [between(first.unfiltered, second.unfiltered) for first, second in self.kinds]
        return np.moveaxis(np.array([filtered, unfiltered]), 2, 0)

    def means(self, indices: range, groups: int, pace: Pace) -> Floats:
        """The `powers` of every shell: (groups, 2, ..., inputs, shells)."""
        simulator, survey = self._simulator, self._simulator.survey
        size, shells = len(survey.stokes), simulator.shells.count
        shape = (len(self.kinds), len(survey.patches), *[size] * 4, len(survey.ells), shells)
        sums = np.zeros((groups, 2, *shape), np.float32)
        every = list(product(range(shells), range(len(indices))))
        chunks = list(_chunks(range(len(every)), max(simulator.chunk // size, 1)))
        for _, numbers in progress(chunks, len(chunks), "shells, chunk"):
            some, columns_of = [every[k] for k in numbers], defaultdict(list)
            for shell, place in some:
                columns_of[shell].append(indices[place])
            for (shell, place), powers in zip(some, self.powers(columns_of), strict=True):
                sums[place % groups, ..., shell] += powers
            pace.did("maps", size * len(some))
        sums *= groups / len(indices)
        return sums


def _spoiled_noises(simulator: Simulator) -> list[int]:
    """The channels whose noise has a formula that their filter or the analysis spoils."""
    survey = simulator.survey
    if not all(channel.noise.has_formula for channel in survey.channels):
        return []
    return [
        number
        for number in simulator.noisy
        if isinstance(survey.filter_of(survey.channels[number]), Filter) or not simulator.is_plain
    ]


def _noise_powers(simulator: Simulator, indices: range, pace: Pace) -> Floats:
    """`ShellPowers.noise` and `unfiltered_noise`, along a first axis."""
    survey = simulator.survey
    analyses = (Coefficients(simulator.analyser), Coefficients(simulator.control))
    shape = (len(survey.patches), len(survey.channels), len(survey.spectra), len(survey.ells))
    sums = np.zeros((2, _GROUPS, *shape))
    for channel in _spoiled_noises(simulator):
        for places, columns in _chunks(indices, simulator.chunk):
            both = simulator.noise_with_control(channel, columns, Stream.RESPONSE_NOISE)
            for total, maps, coefficients in zip(sums, both, analyses, strict=True):
                seen = coefficients.of(maps[None], channel)
                spectra = own_spectra(Pairing(survey.stokes), coefficients.ends, seen)
                np.add.at(total[:, :, channel], places % _GROUPS, spectra)
            pace.did("maps", len(columns))
    return sums * _GROUPS / len(indices)


def shell_stream(simulator: Simulator, number: int, accuracy: float) -> ShellPowers:
    """Stream `number` of `STREAMS`."""
    survey, shells, stream = simulator.survey, simulator.shells, _ShellStream(simulator)
    size, plan, steps = len(survey.stokes), survey.sky_plan, simulator.analyser.steps
    sets = planned_sets(size * len(survey.drawn_pixels), size * shells.count, accuracy, steps)
    indices = range(number, plan.sets if plan else sets, STREAMS)
    combs, comb_sets = shells.combs(survey), COMB_SKIES * sets
    noises = range(number, planned_noises(sets, accuracy), STREAMS)
    groups = len(indices) if plan else min(_GROUPS, len(indices))
    pace = Pace()
    skies = size * (shells.count * len(indices) + len(combs) * comb_sets // STREAMS)
    pace.plan(maps=skies + len(_spoiled_noises(simulator)) * len(noises))
    means, of_combs = stream.means(indices, groups, pace), []
    for count, comb in enumerate(combs, 1):
        own = simulator.analysed_by(simulator.analyser, simulator.control, comb)
        unused = range(count * comb_sets + number, (count + 1) * comb_sets, STREAMS)
        of_combs.append(_ShellStream(own).means(unused, groups, pace))
    noise, unfiltered_noise = _noise_powers(simulator, noises, pace)
    return ShellPowers(stream.kind_of, means, noise, unfiltered_noise, tuple(of_combs))


def shell_powers_bytes(sizes: Sizes, shells: int) -> float:
    """Of one stream."""
    kinds = sizes.filters * (sizes.filters + 1) / 2
    return 8 * _GROUPS * kinds * sizes.patches * sizes.parameters**4 * sizes.inputs * shells


def shell_stream_bytes(sizes: Sizes, shells: int) -> float:
    seen = 8 * 32 * (sizes.filters + 1) * sizes.coefficients / sizes.channels
    return simulator_bytes(sizes, shell_powers_bytes(sizes, shells) + seen)
