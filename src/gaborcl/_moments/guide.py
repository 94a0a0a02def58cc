"""M₀: the covariance of each patch's inputs, within each spectrum, that chooses the weights."""

from dataclasses import dataclass

import numpy as np

from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import map_eigenvalues, outer, ratio, unit_diagonal
from gaborcl._moments.noise import NoiseMoments, noise_scale
from gaborcl._moments.signal import SignalCovariance
from gaborcl._survey.fields import autos, geometric_means, wick_products
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# Neighbouring inputs nearly repeat one another. Other pixels or a mask change M₀'s correlations by
# about this much, so no smaller eigenvalue can be trusted.
EIGENVALUE_FLOOR = 0.01
# No weight may count on a sky's B being fainter than this, in power, beside its E.
_LEAST_B = 1e-4
# If aliasing changes a mean by more than this, M on the rings does not count as exact.
_MOST_ALIASING = 0.01


@dataclass(frozen=True)
class Guide:
    """One patch's M₀ is `signal_scale`² times its group's signal term, plus `mixed_scale`² times
    the signal–noise term, plus `rest`. The scales are (spectra, inputs), and M₀ (spectra, inputs,
    inputs).
    """

    signal_scale: Floats
    mixed_scale: Floats
    rest: Floats
    covariance: Floats


def guide(
    survey: Survey, kernel: Kernel, signal: SignalCovariance, noise: NoiseMoments, patch: int
) -> Guide:
    """The moments of the patch's group, scaled to the patch's own exact means."""
    stokes, moments = survey.stokes, signal.groups[signal.group_of[patch]]
    means = np.abs(kernel.signal[patch, autos(stokes)])
    if "Q" in stokes:
        means[-1] = np.maximum(means[-1], _LEAST_B * means[-2])
    scale = geometric_means(stokes, ratio(means, moments.signal))
    mixed = np.sqrt(scale * noise_scale(survey, noise.power[patch], moments.noise))
    rest = noise.covariance[patch]
    if signal.broadening is not None:
        sky = geometric_means(stokes, means)
        level = geometric_means(stokes, survey.pairing.beside_signal(np.abs(noise.power[patch])))
        against_auto = wick_products(stokes)[:, None, None] / 2
        rest = rest + signal.broadening[patch] * against_auto * (outer(sky + level) - outer(level))
    total = moments.parts[0] * outer(scale) + moments.parts[1] * outer(mixed) + rest
    return Guide(scale, mixed, rest, total)


def exact_covariance(
    pairing: Pairing, kernel: Kernel, signal: SignalCovariance, noise: NoiseMoments
) -> Floats | None:
    """The three parts of the whole M (3, data, data), if the rings give it.

    They neglect the aliasing of the shortest rings. The exact means show how much that is, and
    scaling to them takes up some of it.
    """
    if signal.exact is None or noise.samples is not None:
        return None
    stokes = pairing.stokes
    (moments,), sky = signal.groups, kernel.signal[0, autos(stokes)]
    totals = ratio(sky + noise.power[0], moments.signal + moments.noise)
    if np.abs(totals - 1).max() > _MOST_ALIASING:
        return None
    scale = geometric_means(stokes, pairing.noise_level(totals)).ravel()
    return signal.exact * outer(scale)


def floored(covariance: Floats, power: float = 1) -> Floats:
    """M₀ with the eigenvalues of its correlation matrix floored; with `power` −1, its inverse."""
    correlation, sigma = unit_diagonal(covariance)
    middle = map_eigenvalues(correlation, lambda x: np.maximum(x, EIGENVALUE_FLOOR) ** power)
    return middle * outer(sigma**power)
