"""How a map's errors follow its own spectrum.

Errors taken at each bin's own value are wrong: low values would get small errors. So each of TT, EE
and BB is fitted as the configured spectrum times a smooth factor: 1, a constant, or a constant with
a tilt in ℓ or in ln ℓ. Those four fits are averaged by their evidence.
"""

import numpy as np

from gaborcl._moments.linalg import outer, ratio
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import autos, pair_means, pairs
from gaborcl._types import Floats, Ints

# The prior's σ on the factor's logarithm, and on its change from the middle bin to the last.
_PRIOR = np.array([3.0, 1.0])
_LOG_LIMIT = 14.0
_ITERATIONS = 20


class ErrorModel:
    """`parts` (3, bins, bins) are the signal, signal–noise and noise terms of the covariance for
    the configured spectra, whose band powers are `expected`. `share` (bins, bands) says how much of
    each bin's signal term comes from each band of the sky; by default all of it comes from its own.
    """

    def __init__(
        self, bands: Bands, expected: Floats, parts: Floats, share: Floats | None = None
    ) -> None:
        self._bands, self._expected, self._parts = bands, expected, parts
        self._share = np.eye(bands.count)[bands.reported] if share is None else share
        self._variances = np.maximum(np.einsum("pbb->pb", parts), 0)
        self._bins = np.arange(len(expected)).reshape(-1, bands.reported_count)[autos(bands.stokes)]
        centres = (bands.edges[:-1] + bands.edges[1:] - 1) / 2
        low, high = centres[bands.first_reported + np.array([0, bands.reported_count - 1])]
        self._designs = [np.ones((len(centres), 1))]
        for f in (np.positive, np.log) if high > low else ():
            tilt = np.interp(f(centres), f([low, high]), [-1, 1])
            self._designs.append(np.stack([np.ones(len(centres)), tilt], axis=1))

    def _variance(self, scale: Floats, bins: Ints) -> Floats:
        signal, mixed, noise = self._variances[:, bins]
        return np.asarray((signal * scale + mixed) * scale + noise)

    def _fit(self, values: Floats, bins: Ints, own: Floats, other: Floats) -> Floats:
        """ln of one spectrum's factor f in each band. Its bins' signal scales as own·f + other."""
        place = self._bands.reported[: len(bins)]
        logs = [np.zeros((len(values), self._bands.per_spectrum))]

        def moments(log_factor: Floats) -> tuple[Floats, Floats]:
            factor = np.exp(log_factor)
            return self._expected[bins] * factor, self._variance(own * factor + other, bins)

        def misfit(mean: Floats, variance: Floats) -> Floats:
            return np.asarray(((values - mean) ** 2 / variance + np.log(variance)).sum(axis=1))

        scores = [misfit(*moments(logs[0][:, place]))]
        for design in self._designs:
            x, prior = design[place], _PRIOR[: design.shape[1]] ** -2
            theta = np.zeros((len(values), len(prior)))
            for _ in range(_ITERATIONS):
                mean, variance = moments(theta @ x.T)
                fisher = np.tensordot(mean**2 / variance, outer(x), 1) + np.diag(prior)
                slope = (mean * (values - mean) / variance) @ x - prior * theta
                step = np.linalg.solve(fisher, slope[..., None])[..., 0]
                step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
                theta = np.clip(theta + step, -_LOG_LIMIT, _LOG_LIMIT)
            occam = np.linalg.slogdet(fisher)[1] - np.log(prior).sum()
            scores.append(misfit(*moments(theta @ x.T)) + theta**2 @ prior + occam)
            logs.append(theta @ design.T)
        evidence = np.exp(-0.5 * (np.array(scores) - np.min(scores, axis=0)))
        return np.asarray(np.einsum("ks,ksb->sb", evidence / evidence.sum(axis=0), logs))

    def factors(self, values: Floats) -> Floats:
        """The smooth fit to band powers (sets, bins) over the configured spectra: (sets, bands)."""
        stokes, size = self._bands.stokes, self._bands.per_spectrum
        factors = np.ones((len(values), len(self._bins), size))
        for component, (s, bins) in enumerate(zip(autos(stokes), self._bins, strict=True)):
            own = self._share[bins, s * size : (s + 1) * size].sum(axis=1)
            total = pair_means(stokes, factors, 1).reshape(len(values), -1) @ self._share[bins].T
            factors[:, component] = np.exp(
                self._fit(values[:, bins], bins, own, np.abs(total - own))
            )
        return pair_means(stokes, factors, 1).reshape(len(values), -1)

    def _scales(self, factors: Floats) -> tuple[Floats, Floats]:
        """What multiplies each bin's signal, and the signal in its signal–noise term."""
        own = np.abs(factors @ self._share[self._bins.ravel()].T).reshape(-1, *self._bins.shape)
        signal, _, noise = np.sqrt(self._variances[:, self._bins])
        mixed = []
        for a, b in pairs(self._bands.stokes):
            weight = ratio(signal[a] * noise[b], signal[a] * noise[b] + signal[b] * noise[a])
            mixed.append(weight * own[:, a] + (1 - weight) * own[:, b])
        return pair_means(self._bands.stokes, own, 1).reshape(len(own), -1), np.hstack(mixed)

    def errors(self, factors: Floats) -> Floats:
        """The errors (sets, bins) of skies with these factors."""
        (scale, mixed), variances = self._scales(factors), self._variances
        return np.asarray(np.sqrt(variances[0] * scale**2 + variances[1] * mixed + variances[2]))

    def covariance(self, factors: Floats) -> Floats:
        """The whole covariance (bins, bins), for one sky's factors (bands,)."""
        ((scale,), (mixed,)), (signal, both, noise) = self._scales(factors[None]), self._parts
        return np.asarray(signal * outer(scale) + both * outer(np.sqrt(mixed)) + noise)
