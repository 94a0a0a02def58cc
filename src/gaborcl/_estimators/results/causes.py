"""What most likely moved a map's band powers away from the configured ones.

Each cause shifts the band powers in a pattern of its own. The likely ones are those that take up
most of χ², counted against their free parameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.goodness import chi2_probability
from gaborcl._moments.linalg import ratio, root
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats

# The χ² that a free parameter must take up, and that by which a cause may trail the best one.
_PER_PARAMETER, _NEARLY_AS_GOOD = 4.0, 4.0
# The share of the excess χ² that a cause must take up to be named.
_LEAST_EXPLAINED = 0.7
_MOST_NAMED = 3
_ANGLES_DEG = np.arange(-90, 90, 0.05)
# D_ℓ of dust and synchrotron falls as about this power of ℓ, and their BB is half their EE.
GALACTIC_SLOPE, _GALACTIC_BB = -0.5, 0.5
_AUTOS = ("TT", "EE", "BB")
# A fraction of the configured power counts as measured, or as not zero, at so many σ.
_SIGMAS = 4.0
# A χ² with a smaller probability than this is not fair.
_FAIR = 1e-3
_NO_SKY = "share no sky: their coordinate frames, pixel orderings or patches may differ"
_SIGN_OF_U = "the sign of U (IAU for COSMO, or the reverse)"


@dataclass(frozen=True)
class _Cause:
    """`chi2` is what it leaves, after fitting so many `parameters`."""

    text: str
    chi2: float
    parameters: int

    @property
    def score(self) -> float:
        return self.chi2 + _PER_PARAMETER * self.parameters


class _Departure:
    """A map's band powers about the expected ones. A pattern is a shift of each bin, in µK²."""

    def __init__(self, result: BandPowers) -> None:
        self.result = result
        self.ell = (result.lmin + result.lmax) / 2
        self.autos = [name for name in _AUTOS if name in result.spectrum]
        self._whitening = root(result.covariance, invert=True)
        self._white = self._whitening @ (result.values - result.expected)
        self.chi2 = float(self._white @ self._white)

    def within(self, name: str, pattern: Floats) -> Floats:
        """The pattern in one spectrum, and zero in the others."""
        return np.where(self.result.spectrum == name, pattern, 0)

    def expected_as(self, name: str, source: str) -> Floats:
        """The expected band powers of `source` in the bins of `name`, if both are measured."""
        spectrum, pattern = self.result.spectrum, np.zeros(len(self.ell))
        if name in spectrum and source in spectrum:
            pattern[spectrum == name] = self.result.expected[spectrum == source]
        return pattern

    def left_by(self, patterns: Floats) -> Floats:
        """χ² after each of the shifts (..., bins)."""
        return ((self._white - patterns @ self._whitening.T) ** 2).sum(axis=-1)

    def fit(self, *patterns: Floats) -> tuple[Floats, float]:
        """The patterns' best amplitudes, and the χ² that they leave."""
        white = self._whitening @ np.transpose(patterns)
        norms = np.maximum(np.linalg.norm(white, axis=0), np.finfo(float).tiny)
        amplitudes = np.linalg.lstsq(white / norms, self._white)[0] / norms
        return amplitudes, float(self.left_by(amplitudes @ np.array(patterns)))


def _spectrum_causes(departure: _Departure) -> Iterator[_Cause]:
    result, ell = departure.result, departure.ell
    (gain,), chi2 = departure.fit(result.expected)
    yield _Cause(
        f"the configured spectrum's amplitude or the map's calibration (the map has {1 + gain:.2g} "
        "times the power)",
        chi2,
        1,
    )
    tilted = result.expected * np.log(ell)
    yield _Cause("the configured spectrum's tilt", departure.fit(result.expected, tilted)[1], 2)
    for name in [*departure.autos, "TE"]:
        expected = departure.within(name, result.expected)
        if name == "BB" and (expected / result.errors) @ (expected / result.errors) < 1:
            (lensing,), chi2 = departure.fit(departure.within(name, ell**2))
            if lensing > 0:
                yield _Cause(
                    "the configured spectrum, which has next to no BB (unlensed?)", chi2, 0
                )
        elif expected.any() and len(departure.autos) > 1:
            chi2 = departure.fit(expected, departure.within(name, tilted))[1]
            yield _Cause(f"the configured spectrum's {name}", chi2, 2)


def _instrument_causes(departure: _Departure) -> Iterator[_Cause]:
    result, ell = departure.result, departure.ell
    # A Gaussian beam whose σ² is off by x changes the power by exp(−x ℓ²).
    exponents = np.linspace(-4, 4, 1601)
    chi2s = departure.left_by(
        result.expected * np.expm1(np.outer(exponents, (ell / ell.max()) ** 2))
    )
    width = "narrower" if exponents[chi2s.argmin()] > 0 else "wider"
    yield _Cause(f"the beam or the pixel window (the map's is {width})", chi2s.min(), 1)

    if len(result.noise_by_map) > 1:
        return
    polarised = np.where(result.spectrum == "TT", 0, result.noise)
    levels = {"": result.noise}
    if len(departure.autos) == 3:
        levels |= {" in I": result.noise - polarised, " in Q and U": polarised}
    for where, noise in levels.items():
        (excess,), chi2 = departure.fit(noise)
        if noise.any() and excess > -2:
            rms = np.sqrt(max(1 + excess, 0))
            yield _Cause(f"the noise level{where} (the map's rms is {rms:.2g} times it)", chi2, 1)


def _turned(departure: _Departure, first: Floats, second: Floats) -> Floats:
    """The shifts (angles, bins) when two maps' polarisation is turned by these angles in radians:
    E → E cos 2α − B sin 2α and B → E sin 2α + B cos 2α.
    """
    cos1, sin1 = np.cos(2 * first), np.sin(2 * first)
    cos2, sin2 = np.cos(2 * second), np.sin(2 * second)
    mixed = (cos1 * sin2 + sin1 * cos2) / 2
    changes = {
        ("EE", "EE"): cos1 * cos2 - 1,
        ("EE", "BB"): sin1 * sin2,
        ("BB", "BB"): cos1 * cos2 - 1,
        ("BB", "EE"): sin1 * sin2,
        ("EB", "EE"): mixed,
        ("EB", "BB"): -mixed,
        ("TE", "TE"): (cos1 + cos2) / 2 - 1,
        ("TB", "TE"): (sin1 + sin2) / 2,
    }
    shifts = [np.outer(change, departure.expected_as(*pair)) for pair, change in changes.items()]
    return np.sum(shifts, axis=0)


def _polarisation_causes(departure: _Departure) -> Iterator[_Cause]:
    if "EE" not in departure.autos:
        return
    crossed = len(departure.result.noise_by_map) > 1
    # With the wrong sign of U, a mode's angle is off by twice its direction, and all occur.
    every = np.radians(np.arange(0, 180, 22.5))
    shift = _turned(departure, every, every).mean(axis=0)
    yield _Cause(_SIGN_OF_U, float(departure.left_by(shift)), 0)
    if crossed:
        shift = _turned(departure, every, 0 * every).mean(axis=0)
        yield _Cause(f"{_SIGN_OF_U} in one map", float(departure.left_by(shift)), 0)

    # Without TE, turning a map by 90° changes nothing.
    distinct = _ANGLES_DEG if "TT" in departure.autos else _ANGLES_DEG[np.abs(_ANGLES_DEG) <= 45]
    chi2s = departure.left_by(_turned(departure, np.radians(distinct), np.radians(distinct)))
    angle = distinct[chi2s.argmin()]
    yield _Cause(f"the polarisation angle (turned by {angle:.2g}°)", chi2s.min(), 1)
    if crossed:
        chi2s = departure.left_by(_turned(departure, np.radians(_ANGLES_DEG), 0 * _ANGLES_DEG))
        angle = _ANGLES_DEG[chi2s.argmin()]
        yield _Cause(f"one map's polarisation angle (turned by {angle:.2g}°)", chi2s.min(), 1)


def _foreground_causes(departure: _Departure) -> Iterator[_Cause]:
    galactic = departure.ell**GALACTIC_SLOPE
    patterns = []
    if "TT" in departure.autos:
        patterns.append(departure.within("TT", galactic))
        (sources,), chi2 = departure.fit(departure.within("TT", departure.ell**2))
        if sources > 0:
            yield _Cause("point sources", chi2, 1)
    if "EE" in departure.autos:
        in_b = _GALACTIC_BB * departure.within("BB", galactic)
        patterns.append(departure.within("EE", galactic) + in_b)
    choices = [[pattern] for pattern in patterns]
    if len(patterns) > 1:
        choices.append(patterns)
    for chosen in choices:
        amplitudes, chi2 = departure.fit(*chosen)
        if (amplitudes > 0).all():
            yield _Cause("Galactic foregrounds", chi2, len(chosen))


def _fraction(values: Floats, expected: Floats, errors: Floats) -> Floats:
    """The least-squares `values` over `expected` of each spectrum (spectra, bins): (spectra,)."""
    weights = expected / errors**2
    return ratio((weights * values).sum(axis=1), (weights * expected).sum(axis=1))


def _finds_no_sky(values: Floats, expected: Floats, errors: Floats) -> bool:
    """Whether two maps' TT, EE and BB (spectra, bins) lack the `expected` sky.

    Wherever the `errors` for that sky could show it, the fraction of it that they hold must be
    consistent with 0, and less than a half.
    """
    significance = np.linalg.norm(expected / errors, axis=1)
    seen = significance > _SIGMAS
    fraction = _fraction(values, expected, errors)[seen]
    limit = np.minimum(_SIGMAS / significance[seen], 0.5)
    return bool(seen.any() and (np.abs(fraction) < limit).all())


def _unshared_sky_causes(departure: _Departure) -> list[str]:
    """What leaves two crossed maps with no sky in common, if they have none.

    The result's own errors cannot tell. They are those of maps with no sky at all, and the chance
    correlation of two different skies scatters far more.
    """
    result = departure.result
    if len(result.noise_by_map) == 1 or not result.chi2_expected > 0:
        return []
    # Knox's errors for the configured sky, on the area that gives `chi2_expected`.
    rows = np.array([np.flatnonzero(result.spectrum == name) for name in departure.autos])
    values, expected = result.values[rows], result.expected[rows]
    modes = ((result.lmax + 1) ** 2 - result.lmin**2)[rows]
    errors = np.hypot(np.abs(expected) + result.noise[rows], expected) / np.sqrt(modes)
    errors *= np.linalg.norm((values - expected) / errors) / np.sqrt(result.chi2_expected)
    # A wrong beam or tilt leaves much of the sky in some bin.
    if ((values > expected / 2) & (expected > _SIGMAS * errors))[0].any():
        return []
    # With little noise that χ² is far beyond a Gaussian's, so the bins' own scatter counts too.
    fitted = _fraction(values, expected, errors)[:, None] * expected
    errors *= np.maximum(((values - fitted) / errors).std(axis=1, keepdims=True), 1)
    if not _finds_no_sky(values, expected, errors):
        return []
    causes = [f"maps that {_NO_SKY}"]
    if "TT" not in departure.autos:
        causes.append(f"{_SIGN_OF_U} in one map")
    if not result.probability > _FAIR:
        return causes
    # A fair χ² shows no such scatter, so the maps may share a faint sky.
    amplitude = next(_spectrum_causes(departure))
    is_measured = departure.left_by(-result.expected) - amplitude.chi2 > _SIGMAS**2
    return [] if is_measured else [*causes, amplitude.text]


def unshared_sky_warnings(
    pairing: Pairing, names: Sequence[str], values: Floats, cmb: Floats, errors: Floats
) -> list[str]:
    """Which of the channels `names` share no sky, to explain a fit whose χ² is improbable.

    `values` are the pairs' band powers in µK², `cmb` the configured CMB's part of them, and
    `errors` the forecast's: (pairs, bins).
    """
    found = []
    for first, second in combinations(range(len(names)), 2):
        is_between = [(pair.first, pair.second) == (first, second) for pair in pairing.pairs]
        rows = np.isin([pair.name for pair in pairing.pairs], _AUTOS) & is_between
        if _finds_no_sky(values[rows], cmb[rows], errors[rows]):
            found.append(f"{names[first]} and {names[second]}")
    if not found:
        return []
    of_u = "" if "I" in pairing.stokes else f" So may {_SIGN_OF_U}."
    return [f"The maps of {', and of '.join(found)} {_NO_SKY}.{of_u}"]


def likely_causes(result: BandPowers) -> list[str]:
    """Phrases, the likeliest first. There are none if no one cause explains the band powers."""
    departure = _Departure(result)
    if unshared := _unshared_sky_causes(departure):
        return unshared
    causes = [
        *_spectrum_causes(departure),
        *_instrument_causes(departure),
        *_polarisation_causes(departure),
        *_foreground_causes(departure),
    ]
    causes.sort(key=lambda cause: cause.score)
    excess = departure.chi2 - len(result.values)
    likely = [
        cause.text
        for cause in causes
        if cause.score < causes[0].score + _NEARLY_AS_GOOD
        and departure.chi2 - cause.chi2 > _LEAST_EXPLAINED * excess
    ]
    return list(dict.fromkeys(likely))[:_MOST_NAMED]


def _is_only_more_bb(result: BandPowers) -> bool:
    """Whether there is more BB than configured, and the other spectra are as configured."""
    is_bb, shifts = result.spectrum == "BB", result.values - result.expected
    others = root(result.covariance[np.ix_(~is_bb, ~is_bb)], invert=True) @ shifts[~is_bb]
    is_more = (shifts / result.errors)[is_bb].sum() > 0
    return bool(is_more and chi2_probability(others @ others, len(others)) > _FAIR)


def may_be_detection(result: BandPowers) -> bool:
    """Whether another CMB explains the band powers about as well as any fault does."""
    departure, causes = _Departure(result), likely_causes(result)
    if _unshared_sky_causes(departure):
        return False
    of_cmb = {cause.text for cause in _spectrum_causes(departure)}
    if not causes or not of_cmb.isdisjoint(causes):
        return True
    # Tensors can look like foregrounds or an angle. Noise and beams have shapes of their own.
    best_cmb, best_instrument = (
        min(cause.chi2 for cause in kind(departure))
        for kind in (_spectrum_causes, _instrument_causes)
    )
    return _is_only_more_bb(result) and best_cmb < best_instrument + _SIGMAS**2
