"""The weights G that the iterated filter gives to a map t = R s + n. G R must be symmetric.

If R is a projection under the noise's own weights, n has the covariance R N, and the best G is N⁻¹.
A large mask, a template or other weights spoil that symmetry. Then G is Rᵀ times an inverse of n's
covariance on the pixels that are left: N⁻¹ times a polynomial for 1/R if the weights are R's own,
and else N⁻¹ alone.
"""

from collections.abc import Callable

import numpy as np

from gaborcl._estimators.qml.pixel_noise import times
from gaborcl._estimators.qml.prior import Prior, rescaled
from gaborcl._sphere.geometry import moved
from gaborcl._survey.fields import Field
from gaborcl._survey.filters.interface import Filter
from gaborcl._survey.filters.pipeline import Pipeline
from gaborcl._survey.filters.scans import Scans
from gaborcl._survey.survey import Channel, Survey
from gaborcl._survey.templates import Removal
from gaborcl._types import Floats, Ints

_TERMS = 5
# Rounding leaves less asymmetry than this.
_SYMMETRIC = 1e-4
_PROBES = 8
# The filter ignores what R brings from masked pixels, if that is below this share of the noise.
_MOST_LEAK = 0.1


def _inverse(field: Field, variance: Floats, kept: Floats) -> Floats:
    """N⁻¹ (parts, parts, pixels) of a field, and zero where it is not `kept`."""
    covariance = field.covariance(variance)
    inverse = np.zeros_like(covariance)
    inverse[kept] = np.linalg.pinv(covariance[kept], hermitian=True)
    return np.moveaxis(inverse, 0, -1).astype(np.float32)


def _assumed_filter(survey: Survey, channel: Channel, prior: Prior) -> Filter | None:
    """The channel's own, or else the scans that resemble its pipeline."""
    own = survey.filter_of(channel)
    if not isinstance(own, Pipeline):
        return own
    assert own.scans is not None
    variance = survey.fields[-1].variance(prior.variance)
    pixels, weights = survey.pixels[variance > 0], 1 / variance[variance > 0]
    return own.scans.over(survey.geometry, pixels, weights, needed=pixels)


def _pattern(survey: Survey, channel: Channel, prior: Prior, own: Filter | None) -> Floats:
    """The white noise (rows, pixels) that goes with a filter, at the prior's level."""
    if own is None:
        return prior.variance
    if not isinstance(own, Scans):
        return rescaled(survey, channel.variance, prior.levels)
    weights = moved(own.weights[None], own.pixels, survey.pixels)[0]
    variance = np.zeros_like(prior.variance)
    for field in survey.fields:
        variance[field.noise_rows][[0, -1]] = 1 / np.where(weights > 0, weights, 1)
    return rescaled(survey, variance, prior.levels)


class Precision:
    """One channel's. Maps are (Stokes parameters, pixels, sets), and skies the same on the
    survey's `drawn_pixels`.
    """

    def __init__(self, survey: Survey, channel: Channel, prior: Prior) -> None:
        self._survey, self._filter = survey, _assumed_filter(survey, channel, prior)
        self.variance = _pattern(survey, channel, prior, self._filter)
        kept, view = survey.mask > 0, survey.view(0)
        self._inverses = [_inverse(x, self.variance, kept[x.index]) for x in survey.fields]
        self._removals = [
            Removal.of(view.templates(field), np.einsum("aap->p", inverse, dtype=float))
            for field, inverse in zip(survey.fields, self._inverses, strict=True)
        ]
        self._kept = np.array([kept[x.index] for x in survey.fields for _ in range(x.parts)])
        self._is_plain, self._has_own_weights = True, False
        if self._filter is not None:
            has_own_weights = self._is_symmetric(lambda x: self._weighted(self._refiltered(x)))
            has_templates = any(len(removal.basis) for removal in self._removals)
            self._is_plain = (
                has_own_weights and not has_templates and self._leak(prior) < _MOST_LEAK
            )
            self._has_own_weights = has_own_weights

    def _probes(self, pixels: Ints) -> Floats:
        shape = (len(self._survey.stokes), len(pixels), _PROBES)
        return np.random.default_rng(0).standard_normal(shape, np.float32)

    def _is_symmetric(self, operator: Callable[[Floats], Floats]) -> bool:
        probes = self._probes(self._survey.pixels)
        products = np.tensordot(probes, operator(probes).astype(float), ((0, 1), (0, 1)))
        above, below = np.triu(products, 1), np.triu(products.T, 1)
        return bool(np.linalg.norm(above - below) <= _SYMMETRIC * np.linalg.norm(above))

    def _leak(self, prior: Prior) -> float:
        """The power that R carries in from the pixels that are not kept, over the noise's, if the
        sky were white.
        """
        survey, modes = self._survey, (2 * np.arange(prior.lmax + 1) + 1) / (4 * np.pi)
        variances = prior.power @ modes
        rms = np.sqrt([variances[x.rows].mean() for x in survey.fields for _ in range(x.parts)])
        outside = ~moved(self._kept, survey.pixels, survey.drawn_pixels)
        scale = (outside * rms[:, None]).astype(np.float32)
        leaked = self.observed(self._probes(survey.drawn_pixels) * scale[..., None])
        return float((leaked * self._weighted(leaked)).sum() / (_PROBES * self._kept.sum()))

    def _by_field(self, maps: Floats, each: Callable[[int, Floats], Floats]) -> Floats:
        found = [each(field.index, maps[field.rows]) for field in self._survey.fields]
        return np.concatenate(found) if len(found) > 1 else found[0]

    def _weighted(self, maps: Floats) -> Floats:
        return self._by_field(maps, lambda index, own: times(self._inverses[index], own))

    def _cleaned(self, maps: Floats, *, transposed: bool = False) -> Floats:
        return self._by_field(
            maps, lambda index, own: self._removals[index].apply(own, transposed=transposed)
        )

    def _refiltered(self, maps: Floats) -> Floats:
        """R, from the pixels that the mask keeps."""
        survey, own = self._survey, self._filter
        assert own is not None
        kept = maps if self._kept.all() else maps * self._kept[..., None]
        return own.between(kept, survey.pixels, survey.pixels)

    def _unfiltered(self, maps: Floats) -> Floats:
        """About 1/R, by Chebyshev's iteration of the fourth kind. R may be singular."""
        residual, step = maps, 4 / 3 * maps
        total = step
        for k in range(2, _TERMS + 1):
            residual = residual - self._refiltered(step)
            step = ((2 * k - 3) * step + (8 * k - 4) * residual) / (2 * k + 1)
            total = total + step
        return total

    def observed(self, skies: Floats) -> Floats:
        """R s."""
        survey, own = self._survey, self._filter
        if own is None:
            return moved(skies, survey.drawn_pixels, survey.pixels)
        return own.between(skies, survey.drawn_pixels, survey.pixels)

    def of_map(self, maps: Floats) -> Floats:
        """G t, as a sky."""
        survey, own = self._survey, self._filter
        maps = self._cleaned(maps)
        if self._has_own_weights and not self._is_plain:
            maps = self._unfiltered(maps)
        weighted = self._cleaned(self._weighted(maps), transposed=True)
        if own is None or self._is_plain:
            return moved(weighted, survey.pixels, survey.drawn_pixels)
        spread = own.transposed(moved(weighted, survey.pixels, own.pixels))
        return moved(spread, own.pixels, survey.drawn_pixels)

    def of_sky(self, skies: Floats) -> Floats:
        """G R s."""
        if self._filter is not None and self._is_plain:
            on_pixels = moved(skies, self._survey.drawn_pixels, self._survey.pixels)
            return self.of_map(self._refiltered(on_pixels))
        return self.of_map(self.observed(skies))
