"""Sentences that tell the user when a result should not be trusted."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.causes import likely_causes, may_be_detection
from gaborcl._estimators.results.goodness import probability_expected
from gaborcl._moments.linalg import solve
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.bands import Bands
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# The chance that a right study or map draws a warning.
FALSE_ALARM = 1e-3
# No configured spectrum is exact, so a map must be less likely still to count as far from it.
_FAR = 1e-4
# Departures that are allowed beyond chance: of the mean in σ, and of the scatter as a fraction.
BIAS_ALLOWED, SCATTER_ALLOWED = 0.03, 0.03
LEAST_FITS = 30
_ANGLE_SIGMAS = 4.0
# Errors that are this many times as uncertain as was asked for get a warning.
_ROUGH = 3
_MOST_NAMED = 8
# The variance of a filtered mean is itself known from only ten or so groups, whose t has long
# tails.
_SHARED_MARGIN = 2.0
# A filter has emptied a bin if it leaves less than this of its power.
_EMPTIED = 0.05
_CROSSED_NOISE = (
    "The data point to the noise level: it widens a cross-spectrum's scatter and leaves its mean."
)


def named_bins(result: BandPowers | Bands, chosen: Ints, notes: list[str] | None = None) -> str:
    """The `chosen` bins (a mask) as text, each with its note."""
    names = [
        f"{result.spectrum[b]} ℓ {result.lmin[b]}–{result.lmax[b]}"
        + (f" ({notes[b]})" if notes else "")
        for b in np.flatnonzero(chosen)
    ]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    return ", ".join(names)


class Departures(NamedTuple):
    """Each bin's `bias` in σ and its `scatter` over σ, with the sampling errors of the bias and of
    the scatter's logarithm. The latter is larger for bins with long tails.
    """

    bias: Floats
    bias_error: Floats
    scatter: Floats
    scatter_error: Floats


def departures(
    values: Floats,
    expected: Floats,
    errors: Floats,
    simulations: float,
    of_mean: Floats | float = 0.0,
) -> Departures:
    """Of fits (sets, bins) whose σ are the `errors`.

    If all the sets subtract the mean of so many noise `simulations`, its chance is theirs too. So
    is the variance `of_mean` that a filter's simulations leave, which σ has and the scatter lacks.
    """
    pulls, shared = (values - expected) / errors, of_mean / errors**2
    scatter = pulls.std(axis=0, ddof=1) / np.sqrt(1 - shared)
    squares = (pulls - pulls.mean(axis=0)) ** 2
    spread = np.maximum(squares.std(axis=0) / squares.mean(axis=0), np.sqrt(2))
    return Departures(
        bias=pulls.mean(axis=0),
        bias_error=np.sqrt(
            np.maximum(scatter, 1) ** 2 / len(values) + 1 / simulations + _SHARED_MARGIN * shared
        ),
        scatter=scatter,
        scatter_error=spread / (2 * np.sqrt(len(values))),
    )


def study_warnings(
    values: Floats,
    forecast: BandPowers,
    simulations: float = np.inf,
    of_mean: Floats | float = 0.0,
) -> list[str]:
    """Where converged fits (sets, bins) have `departures` from the forecast beyond chance."""
    if len(values) < LEAST_FITS:
        return []
    bias, bias_error, scatter, scatter_error = departures(
        values, forecast.expected, forecast.errors, simulations, of_mean
    )
    limit = NormalDist().inv_cdf(1 - FALSE_ALARM / (4 * len(bias)))
    biased = np.abs(bias) > BIAS_ALLOWED + limit * bias_error
    wrong = np.abs(np.log(scatter)) > SCATTER_ALLOWED + limit * scatter_error
    found = []
    if biased.any():
        notes = [f"{x:+.2f}σ" for x in bias]
        found.append(
            f"The realisations are biased in {named_bins(forecast, biased, notes)}, "
            "where σ is the quoted error."
        )
    if wrong.any():
        notes = [f"{x:.2f} times" for x in scatter]
        found.append(
            f"The scatter differs from the quoted error in {named_bins(forecast, wrong, notes)}. "
            "Use error_mc there."
        )
    return found


def _cause_of_departure(result: BandPowers) -> str:
    """Why the band powers are not the configured ones."""
    if causes := likely_causes(result):
        return f"The data point to {'; or to '.join(causes)}."
    if len(result.noise_by_map) > 1 and result.probability < FALSE_ALARM:
        return _CROSSED_NOISE
    pulls = (result.values - result.expected) / result.errors
    notes = [f"{pull:+.0f}σ" for pull in pulls]
    furthest = named_bins(result, np.abs(pulls) > np.abs(pulls).max() / 2, notes)
    return (
        f"No one cause fits. The furthest bins are {furthest}. Check the configured spectrum, the "
        "noise and the beam, and look for foregrounds."
    )


def _cause_of_scatter(result: BandPowers) -> str:
    """Why χ² is high although the band powers are as configured."""
    if len(result.noise_by_map) > 1:
        return _CROSSED_NOISE
    return (
        "The band powers are as configured, which points to something narrow in ℓ or local on the "
        "sky: stripes, bright sources, or a wrong mask or pattern of noise."
    )


def chance(probability: float) -> str:
    return f"p = {probability:.1g}" if probability > 1e-99 else "p < 1e-99"


class Findings(NamedTuple):
    """Sentences on a map: the checks that it fails, and `notices` that are no failure."""

    failures: list[str]
    notices: list[str]


def _far_from_configured(result: BandPowers) -> str:
    return (
        f"The map is far from the configured spectrum: χ² is {result.chi2_expected:.1f} for "
        f"{len(result.values)} bins ({chance(probability_expected(result))}). "
        f"{_cause_of_departure(result)} Correct any fault, or configure a spectrum nearer to the "
        "map's, and run again: the weights are for the configured spectrum, and the errors follow "
        "the map only roughly."
    )


def departure_findings(result: BandPowers) -> Findings:
    """Whether band powers are far from the configured ones. A detection is no failure."""
    if not probability_expected(result) < _FAR:
        return Findings([], [])
    sentences = [_far_from_configured(result)]
    return Findings([], sentences) if may_be_detection(result) else Findings(sentences, [])


def map_findings(result: BandPowers) -> Findings:
    """Whether the model describes one map or two, and if not, what the data point to."""
    if not result.converged:
        return Findings(["The fit to the map did not converge: do not trust its band powers."], [])
    if not result.probability < FALSE_ALARM:
        return departure_findings(result)
    misfit = (
        f"The map's χ² is {result.chi2:.1f} for {result.dof} degrees of freedom, which is very "
        f"improbable ({chance(result.probability)}), so its errors may be too small."
    )
    far = probability_expected(result) < FALSE_ALARM
    cause = _far_from_configured(result) if far else _cause_of_scatter(result)
    return Findings([f"{misfit} {cause}"], [])


def angle_notices(result: BandPowers) -> list[str]:
    """Whether EB is ½ tan 4α (EE − BB) for an angle α that is not zero. It may be the sky's own."""
    if "EB" not in result.spectrum or not result.converged:
        return []
    is_eb = result.spectrum == "EB"
    pattern = result.expected[result.spectrum == "EE"] - result.expected[result.spectrum == "BB"]
    weighted = solve(result.covariance[np.ix_(is_eb, is_eb)], pattern[:, None])[:, 0]
    score, fisher = weighted @ (result.values - result.expected)[is_eb], weighted @ pattern
    if not score**2 > _ANGLE_SIGMAS**2 * fisher:
        return []
    angle = np.degrees(np.arctan(2 * score / fisher) / 4)
    return [
        f"EB points to a polarisation angle of {angle:.2g}° in every channel, which also turns E "
        "into B. To fit it, set uncertainties.angle_deg."
    ]


def rough_error_warnings(forecast: BandPowers, accuracy: Floats, asked: float) -> list[str]:
    """Which errors are known far less well than was `asked`, as fractions of themselves."""
    if not (rough := accuracy > _ROUGH * asked).any():
        return []
    named = named_bins(forecast, rough, [f"{x:.0%}" for x in accuracy])
    return [f"The errors themselves are uncertain in {named}."]


def emptied_bin_warnings(survey: Survey, bands: Bands, fraction: Floats) -> list[str]:
    """Which bins of TT, EE and BB have lost nearly all their power, given each channel's `fraction`
    (channels, spectra, bins) that is left.
    """
    is_own = np.isin(bands.spectrum, [2 * component for component in survey.components])
    found = []
    for channel, left in zip(survey.channels, fraction.reshape(len(fraction), -1), strict=True):
        if (emptied := is_own & (left < _EMPTIED)).any():
            named = named_bins(bands, emptied, [f"{max(x, 0):.1%} is left" for x in left])
            whose = f"The filter of {channel.name}" if len(fraction) > 1 else "The filter"
            found.append(
                f"{whose} has emptied {named}. What is measured there comes mostly from other "
                "multipoles, so leave those bins out."
            )
    return found


def resolution_warnings(result: BandPowers | Bands, geometry: Geometry) -> list[str]:
    """Which bins lie where a real map's pixels alias its smallest scales."""
    if not (beyond := result.lmax > geometry.sampled_limit).any():
        return []
    return [
        f"These bins reach past ℓ = {geometry.sampled_limit}, where the pixel window and aliasing "
        f"of a real map of {geometry} are not known exactly: {named_bins(result, beyond)}."
    ]
