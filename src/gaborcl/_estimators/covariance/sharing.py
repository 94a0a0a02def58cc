"""Neighbouring bins share their probes, as far as the probes show that they may.

In each spectrum, y_b = ln(variance/guide's variance) is taken as a smooth curve plus a part of each
bin's own. The sizes of both are not assumed: every size is tried, and counts by its evidence. So
the uncertainty that results includes that of the sharing itself.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._moments.linalg import outer, ratio, unit_diagonal
from gaborcl._moments.probe_run import Measured
from gaborcl._survey.fields import pairs
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# The rms of the curve about a constant, and the length over which it turns, as a share of the bins.
_AMPLITUDES, _LENGTHS = (0.01, 0.03, 0.1, 0.3, 1.0), (0.15, 0.5, 1.5)
# The rms of a bin's own part: some for all alike, and a share of the roughness there.
_SCATTERS, _OF_ROUGHNESS = 0.005 * 2.0 ** np.arange(8), (0.02, 0.06, 0.2)
# The guide is less sure in a first bin that is wide in ln ℓ, and where a bin mixes unlike windows:
# those of a pure B mode, or those of two components. That counts as so much roughness.
_OF_FIRST_BIN, _OF_PURE_WINDOWS, _OF_CROSSED_WINDOWS = 0.4, 0.15, 0.4
# The rms of the constant, and of the own part of a bin that stands apart. Both are unconstrained.
_FREE = 3.0
# A bin stands apart if the others predict it so many σ wrong.
_APART_SIGMAS = 3.5
# Fewer bins cannot show whether they agree. More are shared in runs, which is quicker.
_FEWEST_BINS, _MOST_BINS = 6, 100


@dataclass(frozen=True)
class _Run:
    """Some `bins` of one `spectrum`. They have `places` and a `roughness`, and `correlation` is
    that of the chance in their measured variances.
    """

    spectrum: int
    bins: Ints
    places: Floats
    roughness: Floats
    correlation: Floats


def _places(lmin: Ints, lmax: Ints) -> Floats:
    """From 0 to 1, half by ℓ and half by ln ℓ, since the guide fails soonest at low ℓ."""
    centres = (lmin + lmax) / 2
    return np.mean([(x - x[0]) / (x[-1] - x[0]) for x in (centres, np.log(centres))], axis=0)


def _off_the_line(places: Floats, values: Floats) -> Floats:
    """How far each value lies from the line through its neighbours. An end has the next one's."""
    share = (places[1:-1] - places[:-2]) / (places[2:] - places[:-2])
    line = values[:-2] + share * (values[2:] - values[:-2])
    return np.pad(np.abs(values[1:-1] - line), 1, "edge")


def _of_windows(survey: Survey, weights: Weights) -> Floats:
    """The roughness (spectra, bins) that comes of mixing inputs with unlike windows."""
    spectra, bins = len(survey.cl), weights.bands.reported_count
    squares = (weights.reported * weights.sigma) ** 2
    squares = squares.reshape(spectra, bins, len(survey.patches), spectra, -1)
    roughness = np.zeros((spectra, bins))
    for spectrum, (a, b) in enumerate(pairs(survey.stokes)):
        own = squares[spectrum, :, :, spectrum]
        # The chance that two inputs of one patch, drawn by their squares, have unlike windows.
        unlike = np.zeros(bins)
        for of_patch, windows in zip(own.swapaxes(0, 1), survey.windows, strict=True):
            both = windows[a].window_of * len(windows[b].weights) + windows[b].window_of
            by_window = of_patch @ (both[:, None] == np.unique(both))
            total = by_window.sum(axis=1)
            unlike += total - ratio((by_window**2).sum(axis=1), total) * (total > 0)
        size = _OF_CROSSED_WINDOWS if a != b else _OF_PURE_WINDOWS * (survey.components[a] == "B")
        roughness[spectrum] = size * np.sqrt(2 * ratio(unlike, own.sum(axis=(1, 2))).clip(min=0))
    return roughness


def _priors(places: Floats, roughness: Floats) -> Floats:
    """The covariances (choices, bins, bins) that y may have. The curve's is Matérn's 3/2."""
    apart = np.sqrt(3) * np.abs(places[:, None] - places)
    curves = [
        amplitude**2 * (1 + apart / length) * np.exp(-apart / length)
        for amplitude, length in product(_AMPLITUDES, _LENGTHS)
    ]
    own = [
        np.diag(x**2 + (share * roughness) ** 2) for x, share in product(_SCATTERS, _OF_ROUGHNESS)
    ]
    return _FREE**2 + np.array([curve + part for curve, part in product(curves, own)])


def _posterior(y: Floats, chance: Floats, priors: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean and variance of the true y, given the covariance of its `chance`; and the σ by which
    each bin departs from what the others predict.
    """
    total = priors + chance
    precision = np.linalg.inv(total)
    pulled = precision @ y
    log_evidence = -(pulled @ y + np.linalg.slogdet(total)[1]) / 2
    evidence = np.exp(log_evidence - log_evidence.max())
    evidence /= evidence.sum()
    means = y - pulled @ chance
    variances = chance.diagonal() - np.einsum("kbc,cb->kb", chance @ precision, chance)
    mean = evidence @ means
    departures = evidence @ (pulled / np.sqrt(np.einsum("kbb->kb", precision)))
    return mean, evidence @ (variances + (means - mean) ** 2), departures


def _shared(y: Floats, chance: Floats, priors: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of the true y. The bins that stand apart are set free, worst first."""
    is_apart = np.zeros(len(y), bool)
    while True:
        mean, variance, departures = _posterior(y, chance, priors + np.diag(_FREE**2 * is_apart))
        sigmas = np.abs(departures) * ~is_apart
        if sigmas.max() < _APART_SIGMAS:
            return mean, variance
        is_apart[sigmas.argmax()] = True


class Sharing:
    """For the reported bins of some `weights`, with variances in units of the guide's."""

    def __init__(self, survey: Survey, weights: Weights) -> None:
        bands, count = weights.bands, weights.bands.reported_count
        correlation, sigma = unit_diagonal(weights.guided)
        # Of one mode, so that a change in the bins' width is no roughness.
        level = np.log(sigma**2 * ((bands.lmax + 1) ** 2 - bands.lmin**2))
        unsure = _of_windows(survey, weights)
        first_width = np.log((bands.lmax[0] + 1) / bands.lmin[0])
        unsure[:, 0] = np.hypot(unsure[:, 0], _OF_FIRST_BIN * first_width)
        self._runs = []
        for spectrum, every in enumerate(np.arange(len(sigma)).reshape(-1, count)):
            for bins in np.array_split(every, -(-count // _MOST_BINS)):
                if len(bins) >= _FEWEST_BINS:
                    places = _places(bands.lmin[bins], bands.lmax[bins])
                    roughness = np.hypot(_off_the_line(places, level[bins]), unsure.flat[bins])
                    of_chance = correlation[np.ix_(bins, bins)] ** 2
                    self._runs.append(_Run(spectrum, bins, places, roughness, of_chance))

    def __call__(self, measured: Measured) -> tuple[Floats, Floats]:
        """The variances and their uncertainty once shared. Any further rows stay as they are."""
        variances, uncertainty = measured.variances.copy(), measured.uncertainty.copy()
        for run in self._runs:
            bins = run.bins
            if not (variances[bins].all() and uncertainty[bins].all()):
                continue
            chance = run.correlation * outer(np.sqrt(uncertainty[bins]) / variances[bins])
            between = (chance.sum() - chance.trace()) / (chance.size - len(bins))
            chance += max(measured.common[run.spectrum] - between, 0)
            priors = _priors(run.places, run.roughness)
            mean, variance = _shared(np.log(variances[bins]), chance, priors)
            variances[bins] = np.exp(mean)
            uncertainty[bins] = variance * variances[bins] ** 2
        return variances, uncertainty
