"""The null tests between channels: which of them one fit's residuals lie in, and why."""

from collections.abc import Sequence

import numpy as np

from gaborcl._estimators.joint.misfit import Residuals
from gaborcl._estimators.results.fit import ResidualTests
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._moments.linalg import ratio
from gaborcl._survey.calibration import Calibration
from gaborcl._survey.fields import SPECTRA
from gaborcl._types import Floats

# A gain or an angle is named at so many σ. So is any other that explains this share of its χ², for
# the channels' faults look much alike.
_SIGMAS, _NEARLY_AS_GOOD = 4.5, 0.75
# A pair that the fit follows exactly is left with less than this of its scatter.
_ABSORBED = 0.05


def _by_pair(residuals: Residuals) -> Floats:
    """The first set's (1 + skies, pairs, bins). Of all the ways to whiten them, the symmetric root
    of their correlations keeps each nearest to its own pair.
    """
    (inverse,) = residuals.judge.whiten.inverse
    errors = np.linalg.norm(np.linalg.inv(inverse), axis=2)
    left, _, right = np.linalg.svd(inverse * errors[:, None])
    by_bin = residuals.white[0].reshape(-1, *errors.shape)
    return np.einsum("nbk,bkp->npb", by_bin, left @ right)


def residual_tests(residuals: Residuals, dof: int, overall: float) -> ResidualTests:
    """Of the first set."""
    pairing, white = residuals.model.pair_bands.pairing, _by_pair(residuals)
    scatter = np.sqrt(np.mean(white[1:] ** 2, axis=0))
    is_tested = (scatter > _ABSORBED) & (dof > 0)
    pulls = np.where(is_tested, ratio(white, scatter), 0)
    shape = (pairing.channels, len(SPECTRA[pairing.stokes]))
    chi2, terms, probability = np.full((3, *shape), np.nan)
    for channel, spectrum in np.ndindex(shape):
        of_channel = np.array([channel in pair[:2] for pair in pairing.pairs])
        own = of_channel & (pairing.spectrum_of == spectrum)
        if count := int(is_tested[own].sum()):
            squares = (pulls[:, own] ** 2).sum(axis=(1, 2))
            chi2[channel, spectrum], terms[channel, spectrum] = squares[0], count
            probability[channel, spectrum] = Goodness.of(squares[1:], count).probability(
                squares[:1]
            )[0]
    change_pulls, precisions = np.array(
        [[x[0, 0] for x in residuals.scores(kind)] for kind in ("gain", "angle_deg")]
    ).swapaxes(0, 1) * (dof > 0)
    changes = change_pulls / np.where(precisions > 0, precisions, np.inf)
    shown = np.where(is_tested, pulls[0], np.nan)
    return ResidualTests(shown, chi2, terms, probability, overall, changes, change_pulls)


def calibration_warnings(
    tests: ResidualTests, names: Sequence[str], calibration: Calibration
) -> list[str]:
    """For the gains and then the angles, the channels that the `tests` point to."""
    found = []
    kinds = (("gain", "a gain of {:.2f}", 1), ("angle_deg", "an angle of {:.2g}°", 0))
    for (key, form, perfect), changes, pulls in zip(
        kinds, tests.changes, tests.change_pulls, strict=True
    ):
        is_fixed = [f"{name}.{key}" not in calibration.names for name in names]
        squares = pulls**2 * is_fixed
        if squares.max() < _SIGMAS**2:
            continue
        likely = [n for n in np.argsort(-squares) if squares[n] > _NEARLY_AS_GOOD * squares.max()]
        causes = ", or to ".join(
            f"{form.format(perfect + changes[n])} in {names[n]}" for n in likely
        )
        keys = " or ".join(f"channels.{names[n]}.uncertainties.{key}" for n in likely)
        found.append(
            f"The channels' differences point to {causes}. Correct that map, or fit it with {keys}."
        )
    return found
