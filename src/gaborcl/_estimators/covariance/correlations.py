"""The correlations between bins, without most of the chance that a few maps leave in them.

Each of the many distant elements has a chance of its own, and together they would make every fit
with the inverse quote errors that are too small.
"""

import numpy as np

from gaborcl._moments.linalg import outer, root, unit_diagonal
from gaborcl._types import Floats, Ints

# Chance that moves the inverse by less than this fraction is left in.
_HARMLESS = 0.01
# An element that lies so many σ from its neighbours is kept as it was measured.
_APART_SIGMAS = 4.0
# Chance may make a variance seem this much further from the truth than it does on average.
_MARGIN = 1.5


def chance_in_correlations(variances: Floats, pairs: Floats) -> Floats:
    """The variance of each measured correlation (bins, bins), from the three parts' `variances` (3,
    bins) and their numbers of `pairs`.
    """
    shares = variances / np.maximum(variances.sum(axis=0), 1e-300)
    return np.tensordot(1 / np.maximum(pairs, 1), outer(shares), 1)


def _groups(spectra: int, bins: int) -> Ints:
    """A number for each element (bands, bands). Those of two spectra share one if their distances
    in bins lie within a factor of two.
    """
    spectrum, place = np.divmod(np.arange(spectra * bins), bins)
    distance = place - place[:, None]
    octave = np.sign(distance) * np.ceil(np.log2(np.abs(distance) + 1)).astype(int)
    return (spectrum[:, None] * spectra + spectrum) * (2 * octave.max() + 1) + octave + octave.max()


def _toward_means(measured: Floats, chance: Floats, groups: Ints) -> Floats:
    """Each element keeps the share of its group's scatter that is not chance, as James and Stein's
    estimator does.
    """

    def mean_of(values: Floats) -> Floats:
        sums = np.bincount(groups.ravel(), values.ravel())
        return (sums / np.maximum(np.bincount(groups.ravel()), 1))[groups]

    departures = measured - mean_of(measured)
    squares = departures**2 / chance
    kept = 1 - 1 / np.maximum(mean_of(squares), 1)
    kept[squares > _APART_SIGMAS**2] = 1
    return measured - (1 - kept) * departures


def smoothed_correlation(measured: Floats, guided: Floats, chance: Floats, spectra: int) -> Floats:
    """The correlation matrix to report, or the `measured` one itself if that needs or allows no
    other. `guided` is the guide's.
    """
    load = float(chance.sum(axis=1).max())
    if load < _HARMLESS or not chance.all():
        return measured
    # Where the guide's correlations are strong, so are those of the chance. This frame has neither.
    whiten, colour = root(guided, invert=True), root(guided)
    groups = _groups(spectra, len(measured) // spectra)
    white = _toward_means(whiten @ measured @ whiten.T, chance, groups)
    smoothed = unit_diagonal(colour @ white @ colour.T)[0]
    if np.linalg.eigvalsh(smoothed)[0] <= 0:
        return measured
    # By chance alone, errors lie within 1 ± √load of the true ones (Marchenko and Pastur).
    whiten = root(smoothed, invert=True)
    variances = np.linalg.eigvalsh(whiten @ measured @ whiten.T)
    is_chance = np.abs(np.sqrt(np.abs(variances)) - 1).max() < _MARGIN * np.sqrt(load)
    return smoothed if is_chance else measured
