"""All that a survey's splits show, channel by channel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.splits.differences import Differences
from gaborcl._estimators.splits.nulls import Groups, Nulls, default_nulls, together
from gaborcl._progress import progress
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.fields import autos, geometric_means
from gaborcl._types import Floats


@dataclass(frozen=True)
class ChannelSplits:
    """One channel's. Its splits have the `shares` of `Splits`.

    The noise of their mean is (spectra, bins), in µK²: as `measured`, with its `errors`, as
    `configured`, and as the smooth `model` that sets the errors. The null tests `names` have the
    `nulls` and `null_errors` (tests, spectra, bins), also in µK². Their `chi2`, its `probability`,
    and the `least` of that and of its worst bin's are (tests, spectra).
    """

    name: str
    shares: Floats
    measured: Floats
    errors: Floats
    configured: Floats
    model: Floats
    names: tuple[str, ...]
    nulls: Floats
    null_errors: Floats
    chi2: Floats
    probability: Floats
    least: Floats


@dataclass(frozen=True)
class SplitFindings:
    """`probability` is that of all the channels' null tests together, or NaN if there are none."""

    channels: tuple[ChannelSplits, ...] = ()
    probability: float = np.nan


def split_findings(
    simulator: Simulator,
    pair_weights: PairWeights,
    read: Callable[[int], Floats],
    tests: Mapping[str, Groups],
) -> SplitFindings:
    """`read` gives a channel's splits. Each takes those `tests` whose splits it has, or with none
    the default ones.
    """
    survey, found = simulator.survey, {}
    numbers = [number for number, channel in enumerate(survey.channels) if channel.splits]
    for number in progress(numbers, len(numbers), "channel"):
        differences = Differences.of(simulator, pair_weights, number, read(number))
        count = len(differences.splits)
        own = {name: groups for name, groups in tests.items() if max(map(max, groups)) < count}
        nulls = Nulls.of(differences, own if tests else default_nulls(count))
        found[number] = (
            differences.splits.shares,
            *differences.noise(),
            differences.configured,
            nulls,
        )
    tested = [nulls for *_, nulls in found.values() if nulls.names]
    probability, leasts = together(tested) if tested else (np.nan, [])
    channels = []
    for number, (shares, measured, errors, configured, nulls) in found.items():
        model = pair_weights.bias[survey.pairing.runs[number, number]]
        unit = geometric_means(survey.stokes, np.abs(model[autos(survey.stokes)]))
        of_noise = (shares, measured, errors, configured, model)
        of_nulls = (nulls.names, unit * nulls.values, unit * nulls.errors, nulls.chi2[0])
        chances = (nulls.probabilities, leasts.pop(0)) if nulls.names else (nulls.chi2[0],) * 2
        channels.append(ChannelSplits(survey.channels[number].name, *of_noise, *of_nulls, *chances))
    return SplitFindings(tuple(channels), probability)
