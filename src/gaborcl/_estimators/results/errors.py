"""How a map's errors follow its own spectrum.

Errors taken at each bin's own value are wrong: low values would get small errors. So each of TT, EE
and BB is fitted smoothly, in several ways that are averaged by their evidence:

- as configured;
- times a constant, or a constant with a tilt in ℓ or in ln ℓ;
- plus a power law, such as lensing or dust that the configured spectrum lacks;
- plus the Galaxy's power law, with what it leaks through weights that did not expect it;
- bin by bin, which wins only if nothing smooth comes near.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._estimators.results.band_powers import BandPowers, Estimates
from gaborcl._estimators.results.causes import GALACTIC_SLOPE
from gaborcl._estimators.results.goodness import chi2_about_expected
from gaborcl._moments.linalg import outer, ratio, unit_diagonal
from gaborcl._survey.bands import Bands, dl_per_cl
from gaborcl._survey.fields import COMPONENTS, SPECTRA, autos, geometric_means, pairs
from gaborcl._types import Floats, Ints

# The prior's σ on a logarithm in the middle bin, and on its change from there to the last.
_FACTOR_PRIOR, _ADDED_PRIOR = np.array([3.0, 1.0]), np.array([3.0, 3.0])
# A spectrum is more often off by a power of ℓ, as with a wrong n_s, than in the other ways.
_POWER_LAW_ODDS = 3.0
# −2 ln of the prior odds of added power, and of a spectrum that is not smooth.
_AGAINST_ADDED, _AGAINST_ROUGH = 14.0, 28.0
# −2 ln of the prior odds of the Galaxy's slope, among all power laws.
_AGAINST_GALACTIC = 3.0
# Fits that add power count only with the evidence that they have beyond that of the configured
# spectrum, and beyond this fraction of the best. So most skies have no added power.
_NEGLIGIBLE_EVIDENCE = 0.05
# An excess of this many σ rms is no chance.
_PLAIN_EXCESS = 5.0
_LOWEST_TILT = -2.2
_LOG_LIMIT = 14.0
_ITERATIONS = 20


@dataclass(frozen=True)
class SmoothSky:
    """Skies whose spectra are `factors` times the configured ones, plus `added` band powers in µK².
    Both are (sets, bands).
    """

    factors: Floats
    added: Floats


@dataclass(frozen=True)
class _Candidate:
    """One fit to one spectrum: ln factor and added power (sets, bands of that spectrum), and
    −2 ln evidence (sets,).
    """

    log_factor: Floats
    added: Floats
    score: Floats


def _averaged(scalings: list[_Candidate], additions: list[_Candidate]) -> tuple[Floats, Floats]:
    """The factor and the added power (sets, bands of one spectrum), averaged by their evidence.

    The `scalings`, of which the first is the configured spectrum, are averaged in the logarithm.
    The `additions` join them in power: a factor of 50 and an addition of 49 times the spectrum are
    one sky, and their mean must be that sky too.
    """
    candidates, count = [*scalings, *additions], len(scalings)
    scores = np.array([one.score for one in candidates])
    evidence = np.exp(-0.5 * (scores - scores.min(axis=0)))
    hurdle = np.maximum(evidence[0], _NEGLIGIBLE_EVIDENCE)
    evidence[count:] = np.maximum(evidence[count:] - hurdle, 0)
    weights = (evidence / evidence.sum(axis=0))[..., None]
    log_factors = np.array([one.log_factor for one in candidates])
    of_scalings = weights[:count].sum(axis=0)
    log_factors[:count] = ratio((weights * log_factors)[:count].sum(axis=0), of_scalings)
    factor = (weights * np.exp(log_factors)).sum(axis=0)
    return factor, (weights * [one.added for one in candidates]).sum(axis=0)


def _misfit(values: Floats, mean: Floats, variance: Floats) -> Floats:
    """−2 ln L of independent Gaussian bins (sets, bins)."""
    return ((values - mean) ** 2 / variance + np.log(variance)).sum(axis=1)


def _fit_logarithm(
    values: Floats,
    design: Floats,
    prior_sigma: Floats,
    moments: Callable[[Floats], tuple[Floats, Floats, Floats]],
) -> tuple[Floats, Floats]:
    """θ (sets, terms) by Fisher scoring, and −2 ln evidence by Laplace's approximation.

    `moments` takes y = `design`·θ to the bins' mean, its slope ∂mean/∂y, and their variance.
    """
    prior = prior_sigma[: design.shape[1]] ** -2
    theta = np.zeros((len(values), len(prior)))
    for _ in range(_ITERATIONS):
        mean, slope, variance = moments(theta @ design.T)
        fisher = np.tensordot(slope**2 / variance, outer(design), 1) + np.diag(prior)
        gradient = (slope * (values - mean) / variance) @ design - prior * theta
        step = np.linalg.solve(fisher, gradient[..., None])[..., 0]
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        theta = np.clip(theta + step, -_LOG_LIMIT, _LOG_LIMIT)
    mean, _, variance = moments(theta @ design.T)
    occam = np.linalg.slogdet(fisher)[1] - np.log(prior).sum()
    return theta, _misfit(values, mean, variance) + theta**2 @ prior + occam


@dataclass(frozen=True)
class _Shape:
    """A logarithm that is linear in θ, as (bands of one spectrum, terms). A band's `mean` and its
    `variance` weigh its multipoles differently, which matters where there is a tilt.
    """

    mean: Floats
    variance: Floats
    odds: float = 1.0


def _shapes(bands: Bands, windows: Floats, dl: Floats) -> list[_Shape]:
    """A constant, then with a tilt in ℓ and in ln ℓ if there are bins for one, given one
    spectrum's windows on itself (bins, ℓ) and its D_ℓ.
    """
    constant = np.ones(bands.per_spectrum)
    shapes = [_Shape(constant[:, None], constant[:, None])]
    if bands.reported_count == 1:
        return shapes
    ell, reported = np.arange(len(dl)), bands.reported[: bands.reported_count]
    in_mean = np.ones(len(dl))
    for band, window in zip(reported, windows, strict=True):
        inside = slice(*bands.edges[band : band + 2])
        if (weight := np.abs(window * dl)[inside]).any():
            in_mean[inside] = weight / weight.max()
    in_variance = in_mean**2 / (2 * ell + 1)
    for x, odds in ((ell, 1.0), (np.log(np.maximum(ell, 1)), _POWER_LAW_ODDS)):
        at_mean = bands.summed(in_mean * x) / bands.summed(in_mean)
        at_variance = bands.summed(in_variance * x) / bands.summed(in_variance)
        first, last = at_mean[reported[[0, -1]]]
        # The tilt runs from −1 in the first bin to 1 in the last, and is followed little further.
        tilts = 2 * (np.array([at_mean, at_variance]) - first) / (last - first) - 1
        tilts = np.clip(tilts, _LOWEST_TILT, 1)
        mean, variance = (np.stack([constant, tilt], axis=1) for tilt in tilts)
        shapes.append(_Shape(mean, variance, odds))
    return shapes


class ErrorModel:
    """`parts` (3, bins, bins) are the signal, signal–noise and noise terms of the covariance for
    the configured spectra, and `forecast` has their band powers and the noise.

    `share` (bins, bands) says how much of each bin's signal term comes from each band of the sky.
    By default it all comes from its own, but for what E leaks into B.

    What added power brings to the variance follows from each bin's number of modes. That misses
    what comes in from other bins, so `added_growth` may give a larger fraction (sets, bins).

    A filter's `leak` (bins,) is reported as noise, since it widens a bin as noise does. If the
    forecast's one map is the mean of so many crossed `splits`, the noise of each is reported.
    """

    def __init__(
        self,
        bands: Bands,
        forecast: BandPowers,
        parts: Floats,
        *,
        share: Floats | None = None,
        added_growth: Callable[[SmoothSky], Floats] | None = None,
        leak: Floats | float = 0.0,
        splits: int = 1,
    ) -> None:
        expected, noise = forecast.expected, forecast.noise
        crossed = len(forecast.noise_by_map) > 1
        self._bands, self._expected, self._parts = bands, expected, parts
        self._forecast = forecast
        self._added_growth = added_growth
        self._variances = np.maximum(np.einsum("pbb->pb", parts), 0)
        # The bins of each component's own spectrum: (components, bins of one spectrum).
        self._bins = np.arange(len(expected)).reshape(-1, bands.reported_count)[autos(bands.stokes)]
        # Where a spectrum is configured as nearly zero, most of `expected` leaks in from others.
        self._scalable = np.clip(expected, 0, 2 * np.abs(bands.fiducial[bands.reported]))
        # Windows may go on, with zeros, past the model's band limit.
        windows = forecast.windows.reshape(len(expected), len(bands.cl), -1)
        windows = windows[..., : bands.cl.shape[1]]
        dl = bands.cl * dl_per_cl(bands.cl.shape[1] - 1)
        self._shapes = [
            _shapes(bands, windows[bins, spectrum], dl[spectrum])
            for bins, spectrum in zip(self._bins, autos(bands.stokes), strict=True)
        ]
        by_map = self._crossed_noises(noise) if crossed else noise[None]
        self.noise_by_map = np.tile(splits * (by_map + leak), (splits, 1))
        # The noise of the maps' mean, which is what multiplies the signal in the mixed term.
        self._mean_noise = by_map.sum(axis=0) / len(by_map) ** 2
        of_splits = 1 - 1 / splits if splits > 1 else 1
        self._per_power = self._error_per_power(noise, 2 if crossed else of_splits)
        self._share = self._default_share() if share is None else share

    def _crossed_noises(self, noise: Floats) -> Floats:
        """N₁ ≥ N₂ (2, bins). The three terms are 2S², S(N₁ + N₂) and N₁N₂, each over ν."""
        signal, mixed, pure_noise = self._variances[:, self._bins]
        mean_over_geometric = np.maximum(ratio(mixed, np.sqrt(2 * signal * pure_noise)), 1)
        if "B" in COMPONENTS[self._bands.stokes]:
            # B has the noise of E, and its signal term may be nothing but leakage.
            mean_over_geometric[-2:] = mean_over_geometric[-2:].max(axis=0)
        imbalance = np.ones(len(noise))
        imbalance[self._bins] = mean_over_geometric + np.sqrt(mean_over_geometric**2 - 1)
        return np.array([noise * imbalance, noise / imbalance])

    def _error_per_power(self, noise: Floats, to_one_map: float) -> Floats:
        """√(2/ν) in the bins of the auto-spectra, from the signal term and from the noise term.
        The latter times `to_one_map` is that of one map's spectrum with itself.

        Leakage and uneven noise can only raise those, so the lesser counts.
        """
        signal, _, pure_noise = self._variances[:, self._bins]
        variances = np.array([signal, to_one_map * pure_noise])
        powers = np.array([self._scalable[self._bins], noise[self._bins]])
        unknown = np.full(powers.shape, np.inf)
        from_signal, from_noise = np.divide(
            np.sqrt(variances), powers, out=unknown, where=(powers > 0) & (variances > 0)
        )
        # With no noise, the best measured component stands in.
        from_noise = np.where(np.isfinite(from_noise), from_noise, from_signal.min(axis=0))
        per_power = np.zeros(len(noise))
        per_power[self._bins] = np.nan_to_num(np.minimum(from_signal, from_noise), posinf=0)
        return per_power

    def _default_share(self) -> Floats:
        bands = self._bands
        share = np.eye(bands.count)[bands.reported]
        if "B" in COMPONENTS[bands.stokes]:
            ee, bb = self._bins[-2:]
            own_error = self._per_power[bb] * self._scalable[bb]
            from_bb = np.minimum(ratio(own_error, np.sqrt(self._variances[0, bb])), 1)[:, None]
            share[bb] = from_bb * share[bb] + (1 - from_bb) * share[ee]
        return share

    def _auto_variance(self, bins: Ints, scale: Floats, added: Floats | float = 0.0) -> Floats:
        """Of an auto-spectrum's bins, with the signal times `scale` and `added` power."""
        signal, mixed, noise = self._variances[:, bins]
        added_error = self._per_power[bins] * added
        signal_error = np.sqrt(signal) * scale + added_error
        noise_error = self._per_power[bins] * self._mean_noise[bins]
        return signal_error**2 + mixed * scale + 2 * added_error * noise_error + noise

    def _candidates(
        self, values: Floats, component: int, unleaked: Floats, leaked: Floats
    ) -> tuple[list[_Candidate], list[_Candidate]]:
        """The fits that scale one spectrum, and those that add to it. For a factor f, its signal
        scales as unleaked·f + leaked.
        """
        bins, shapes = self._bins[component], self._shapes[component]
        expected, scalable = self._expected[bins], self._scalable[bins]
        reported = self._bands.reported[: len(bins)]
        nothing = np.zeros((len(values), self._bands.per_spectrum))
        variance = self._auto_variance(bins, unleaked + leaked)
        scalings = [_Candidate(nothing, nothing, _misfit(values, expected, variance))]

        def scaled(log_factor: Floats) -> tuple[Floats, Floats, Floats]:
            factor = np.exp(log_factor)
            power = scalable * factor
            scale = unleaked * factor + leaked
            return expected - scalable + power, power, self._auto_variance(bins, scale)

        for shape in shapes:
            theta, score = _fit_logarithm(values, shape.mean[reported], _FACTOR_PRIOR, scaled)
            score -= 2 * np.log(shape.odds)
            scalings.append(_Candidate(theta @ shape.variance.T, nothing, score))

        excess = np.maximum(values - expected, np.sqrt(variance))
        typical_excess = np.exp(np.log(excess).mean(axis=1, keepdims=True))

        def raised(log_added: Floats) -> tuple[Floats, Floats, Floats]:
            added = typical_excess * np.exp(log_added)
            return expected + added, added, self._auto_variance(bins, unleaked + leaked, added)

        power_law = shapes[-1].mean
        theta, score = _fit_logarithm(values, power_law[reported], _ADDED_PRIOR, raised)
        # A configured spectrum that is too weak to be seen is no evidence against other power.
        against = np.minimum((scalable**2 / variance).sum(axis=1), _AGAINST_ADDED)
        added = typical_excess * np.exp(theta @ power_law.T)
        additions = [
            _Candidate(nothing, added, score + against),
            self._bin_by_bin(values, bins, unleaked, leaked),
        ]
        if self._added_growth is not None:
            is_plain = ((values - expected) ** 2 / variance).mean(axis=1) > _PLAIN_EXCESS**2
            additions.append(self._galactic(values, component, is_plain))
        return scalings, additions

    def _galactic(self, values: Floats, component: int, tried: Ints) -> _Candidate:
        """Power with the Galaxy's slope and the bins' rms excess, in the sets `tried` (a mask).

        The other fits give each bin the scatter of its own modes. Weights that expect no power let
        in far more from lower ℓ, and a bin that this leaves near zero would pass for an empty one.
        """
        bands, bins = self._bands, self._bins[component]
        added, score = np.zeros((len(values), bands.per_spectrum)), np.full(len(values), np.inf)
        if not tried.any():
            return _Candidate(added, added, score)
        ell = np.maximum(np.arange(bands.edges[-1]), 1)
        shape = bands.summed(ell**GALACTIC_SLOPE) / np.diff(bands.edges)
        reported = bands.reported[: len(bins)]
        excess = values[tried] - self._expected[bins]
        amplitude = np.sqrt(((excess / shape[reported]) ** 2).mean(axis=1, keepdims=True))
        added[tried] = amplitude * shape
        is_own = np.arange(len(bands.cl)) == autos(bands.stokes)[component]
        in_all_spectra = np.kron(is_own, added[tried])
        sky = SmoothSky(np.ones_like(in_all_spectra), in_all_spectra)
        mean, variance = amplitude * shape[reported], self.errors(sky)[:, bins] ** 2
        occam = np.log1p(_ADDED_PRIOR[0] ** 2 * (mean**2 / variance).sum(axis=1))
        score[tried] = _misfit(excess, mean, variance) + occam + _AGAINST_GALACTIC
        return _Candidate(np.zeros_like(added), added, score)

    def _bin_by_bin(
        self, values: Floats, bins: Ints, unleaked: Floats, leaked: Floats
    ) -> _Candidate:
        factor = np.clip(ratio(np.abs(values), self._scalable[bins]), np.exp(-_LOG_LIMIT), 1)
        added = np.maximum(values - self._expected[bins], 0)
        variance = self._auto_variance(bins, unleaked * factor + leaked, added)
        occam = np.log1p(_FACTOR_PRIOR[0] ** 2 * (1 + values**2 / variance)).sum(axis=1)
        score = _misfit(values, np.maximum(values, 0), variance) + occam + _AGAINST_ROUGH
        bands = np.arange(self._bands.per_spectrum)
        nearest = np.clip(bands - self._bands.first_reported, 0, len(bins) - 1)
        return _Candidate(np.log(factor)[:, nearest], added[:, nearest], score)

    def smooth_sky(self, values: Floats) -> SmoothSky:
        """The smooth fit to band powers (sets, bins)."""
        stokes, size = self._bands.stokes, self._bands.per_spectrum
        sets = len(values)
        factors = np.ones((sets, len(self._bins), size))
        added = np.zeros((sets, len(SPECTRA[stokes]), size))
        # E comes before B, so B's fit knows how much leaks in.
        for component, spectrum in enumerate(autos(stokes)):
            bins = self._bins[component]
            unleaked = self._share[bins, spectrum * size : (spectrum + 1) * size].sum(axis=1)
            total = geometric_means(stokes, factors, 1).reshape(sets, -1) @ self._share[bins].T
            leaked = np.abs(total - unleaked)
            scalings, additions = self._candidates(values[:, bins], component, unleaked, leaked)
            factors[:, component], added[:, spectrum] = _averaged(scalings, additions)
        return SmoothSky(
            geometric_means(stokes, factors, 1).reshape(sets, -1), added.reshape(sets, -1)
        )

    def _own_scale(self, sky: SmoothSky) -> Floats:
        """What multiplies the signal in the auto-spectra: (sets, components, bins of one)."""
        scale = np.abs(sky.factors @ self._share[self._bins.ravel()].T)
        return scale.reshape(-1, *self._bins.shape)

    def _scales(self, sky: SmoothSky) -> tuple[Floats, Floats]:
        """What multiplies the signal in the signal term and in the mixed term: (sets, bins)."""
        stokes, scale = self._bands.stokes, self._own_scale(sky)
        signal, _, noise = np.sqrt(self._variances[:, self._bins])
        mixed = []
        for a, b in pairs(stokes):
            from_a = ratio(signal[a] * noise[b], signal[a] * noise[b] + signal[b] * noise[a])
            mixed.append(from_a * scale[:, a] + (1 - from_a) * scale[:, b])
        return geometric_means(stokes, scale, 1).reshape(len(scale), -1), np.hstack(mixed)

    def _added_by_modes(self, sky: SmoothSky) -> Floats:
        """What the added power brings to Wick's (C_aa C_bb + C_ab²)/ν: (sets, bins)."""
        # Each component's powers, times √(2/ν).
        added = (self._per_power * sky.added[:, self._bands.reported])[:, self._bins]
        signal = np.sqrt(self._variances[0, self._bins]) * self._own_scale(sky)
        before = signal + (self._per_power * self._mean_noise)[self._bins]
        variances = []
        for a, b in pairs(self._bands.stokes):
            growth = added[:, a] * (before[:, b] + added[:, b]) + added[:, b] * before[:, a]
            variances.append(growth if a == b else growth / 2)
        return np.hstack(variances)

    def _variance(self, sky: SmoothSky) -> tuple[Floats, Floats]:
        """That of the scaled spectra, and what the added power brings: (sets, bins)."""
        signal_scale, mixed_scale = self._scales(sky)
        signal, mixed, noise = self._variances
        scaled = signal * signal_scale**2 + mixed * mixed_scale + noise
        added = self._added_by_modes(sky)
        if self._added_growth is not None:
            added = np.maximum(added, scaled * self._added_growth(sky))
        return scaled, added

    def errors(self, sky: SmoothSky) -> Floats:
        """The errors (sets, bins) of such skies."""
        scaled, added = self._variance(sky)
        return np.sqrt(scaled + added)

    def covariance(self, sky: SmoothSky) -> Floats:
        """The whole covariance (bins, bins) of one such sky."""
        (signal_scale,), (mixed_scale,) = self._scales(sky)
        signal, mixed, noise = self._parts
        scaled = signal * outer(signal_scale) + mixed * outer(np.sqrt(mixed_scale)) + noise
        _, (added,) = self._variance(sky)
        correlation = unit_diagonal(self._forecast.covariance)[0]
        return scaled + correlation * outer(np.sqrt(added))

    def band_powers(self, fit: Estimates) -> BandPowers:
        """The result of a fit to one map."""
        as_configured = replace(fit.first(self._forecast), noise_by_map=self.noise_by_map)
        return replace(
            as_configured,
            covariance=self.covariance(self.smooth_sky(np.nan_to_num(fit.values))),
            chi2_expected=chi2_about_expected(as_configured, at=self._expected),
        )
