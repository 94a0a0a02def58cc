"""Sentences that tell the user when a result should not be trusted."""

from statistics import NormalDist

import numpy as np

from gaborcl._estimators.results import BandPowers
from gaborcl._survey.bands import Bands
from gaborcl._types import Floats, Ints

# The chance that a right study or map draws a warning.
FALSE_ALARM = 1e-3
# Departures that are allowed beyond chance: of the mean in σ, and of the scatter as a fraction.
BIAS_ALLOWED, SCATTER_ALLOWED = 0.03, 0.03
LEAST_FITS = 30
_MOST_NAMED = 8


def named_bins(result: BandPowers | Bands, chosen: Ints, notes: list[str] | None = None) -> str:
    """The `chosen` bins (a mask) as text, each with its note."""
    names = [
        f"{result.spectrum[b]} ℓ {result.lmin[b]}–{result.lmax[b]}"
        + (f" ({notes[b]})" if notes else "")
        for b in np.flatnonzero(chosen)
    ]
    more = [f"and {len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED] + more)


def departures(values: Floats, expected: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """For fits (sets, bins): their bias in σ, their scatter over the `errors`, and the sampling
    error of that ratio's logarithm, which is larger for bins with long tails.
    """
    pulls = (values - expected) / errors
    squares = (pulls - pulls.mean(axis=0)) ** 2
    spread = np.maximum(squares.std(axis=0) / squares.mean(axis=0), np.sqrt(2))
    return pulls.mean(axis=0), pulls.std(axis=0, ddof=1), spread / (2 * np.sqrt(len(values)))


def study_warnings(values: Floats, forecast: BandPowers) -> list[str]:
    """Where converged fits (sets, bins) depart from the forecast by more than chance."""
    if len(values) < LEAST_FITS:
        return []
    bias, scatter, spread = departures(values, forecast.expected, forecast.errors)
    limit = NormalDist().inv_cdf(1 - FALSE_ALARM / (4 * len(bias)))
    biased = np.abs(bias) > BIAS_ALLOWED + limit * np.maximum(scatter, 1) / np.sqrt(len(values))
    wrong = np.abs(np.log(scatter)) > SCATTER_ALLOWED + limit * spread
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


def map_warnings(result: BandPowers) -> list[str]:
    """Whether the model describes a map."""
    if not result.converged:
        return ["The fit to the map did not converge: do not trust its band powers."]
    if not result.probability < FALSE_ALARM:
        return []
    return [
        f"The map's χ² is {result.chi2:.1f} for {result.dof} degrees of freedom, which is very "
        f"improbable (p = {result.probability:.1g}), so its errors may be too small. Check the "
        "noise, the beam and the mask, and look for foregrounds."
    ]


def resolution_warnings(result: BandPowers | Bands, nside: int) -> list[str]:
    """Which bins lie where a real map's pixels alias its smallest scales."""
    if not (beyond := result.lmax > 2 * nside).any():
        return []
    return [
        f"These bins reach past ℓ = 2·nside = {2 * nside}, where a real map's pixel window and "
        f"aliasing are not known exactly: {named_bins(result, beyond)}."
    ]
