"""Factors of a weight that follow the pixels: tapers around holes, and the noise of a footprint."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gaborcl._sphere.jet import Jet, smoothed, smoothed_jet
from gaborcl._sphere.transform import Transform
from gaborcl._survey.fields import Field
from gaborcl._survey.mask import HoleDistance, chord
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import centre, radius
from gaborcl._types import Floats, Ints

# A smooth taper is smoothed over at least one pixel, and over this share of its width.
_SIGMA_PER_WIDTH = 1 / 12
# It starts this many σ from a hole. Narrow ones start sooner, and leak more E into B.
_SIGMAS_PER_PIXEL_OF_WIDTH, _START_SIGMAS = 1 / 6, (0.5, 2.5)
# The noise is smoothed over at least this many pixels, and over this share of the widest taper.
_NOISE_PIXELS, _NOISE_PER_WIDTH = 1.3, 1 / 50


class WeightMaps:
    """Makes and numbers each weight map of a survey once, for tapers of up to `widest` degrees."""

    def __init__(self, survey: Survey, widest: float) -> None:
        self._survey, self._widest = survey, widest
        self._numbers: dict[Hashable, int] = {}
        self._made: list[Floats | Jet] = []
        self._distances: dict[int, HoleDistance] = {}
        self._band_limit = survey.geometry.band_limit
        self._pixel = survey.geometry.smallest_scale(survey.lmax)
        # All around a footprint is a hole, and all around a disc is not.
        self._outside = 0.0 if survey.footprint else 1.0

    @property
    def survey(self) -> Survey:
        """The survey with all the weight maps so far."""
        return replace(self._survey, weight_maps=tuple(self._made))

    def _number(self, key: Hashable, make: Callable[[], Floats | Jet]) -> int:
        if key not in self._numbers:
            made = make()
            self._numbers[key] = len(self._made)
            self._made.append(
                made.in_single() if isinstance(made, Jet) else made.astype(np.float32)
            )
        return self._numbers[key]

    @cached_property
    def _region(self) -> Ints:
        """The patches with a margin, so that smoothing does not feel their rims."""
        geometry = self._survey.geometry
        margin = 5 * _NOISE_PIXELS * self._sigma(self._widest)
        discs = (
            geometry.disc(centre(patch), min(np.pi, radius(patch.window) + margin))
            for patch in self._survey.patches
        )
        return geometry.union(discs)

    @cached_property
    def _inside(self) -> Ints:
        if len(self._region) == self._survey.geometry.count:
            return self._survey.pixels
        return self._region.searchsorted(self._survey.pixels)

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self._survey.geometry, self._region)

    def _sigma(self, width_deg: float) -> float:
        return max(self._pixel, _SIGMA_PER_WIDTH * float(np.radians(width_deg)))

    def _padded(self, values: Floats) -> Floats:
        """Values on the survey's pixels, continued over the region."""
        padded = np.full(len(self._region), self._outside)
        padded[self._inside] = values
        return padded

    def _distance(self, field: Field) -> HoleDistance:
        if field.index not in self._distances:
            is_hole = self._padded(self._survey.mask[field.index]) == 0
            self._distances[field.index] = HoleDistance(
                self._survey.geometry, self._region, is_hole
            )
        return self._distances[field.index]

    def _smoothed(self, values: Floats, sigma: float) -> Jet:
        """Values on the region, smoothed by a Gaussian of `sigma` radians."""
        jet = smoothed_jet(self._transform, values - self._outside, sigma, self._band_limit)
        return jet.linear(1, self._outside)

    def _rise(self, field: Field, width_deg: float, start: float = 0.0) -> Floats:
        """A cosine from 0, at the chord `start` from the holes, to 1 over `width_deg`."""
        return self._distance(field).rise(start, chord(width_deg))

    def edge(self, field: Field, width_deg: float) -> tuple[int, ...]:
        """The map, if any is needed, that rises from 0 at the holes to 1 over `width_deg`."""
        if width_deg == 0 or not self._distance(field).any_hole:
            return ()
        key = ("edge", field.index, width_deg)
        return (self._number(key, lambda: self._rise(field, width_deg)[self._inside]),)

    def smooth_edge(self, field: Field, width_deg: float) -> tuple[int, ...]:
        """That rise, or the mask where it is lower, smoothed so that it has derivatives.

        It is a sum of harmonics, so they are exact, but for the little that the holes cut off.
        """

        def make() -> Jet:
            mask, sigma = self._survey.mask[field.index], self._sigma(width_deg)
            pixels = np.radians(width_deg) / self._pixel
            start = sigma * float(np.clip(_SIGMAS_PER_PIXEL_OF_WIDTH * pixels, *_START_SIGMAS))
            weight = np.minimum(self._rise(field, width_deg, start), self._padded(mask))
            jet, seen = self._smoothed(weight, sigma)[self._inside], mask > 0
            return Jet(jet.value * seen, jet.first * seen, jet.second * seen)

        return (self._number(("smooth edge", field.index, width_deg), make),)

    def noise(self, field: Field, level: Floats, pivot: float) -> tuple[int, ...]:
        """The weight map, if any is needed, of 1/(pivot + σ²Δ), scaled to a peak of 1."""
        if np.isinf(pivot):
            return ()
        return (self._number(("noise", field.index, pivot), lambda: _inverse(level, pivot)),)

    def smooth_noise(self, field: Field, level: Floats, pivot: float) -> tuple[int, ...]:
        """That weight map, continued across the holes and smoothed so that it has derivatives."""

        def make() -> Jet:
            sigma = max(_NOISE_PIXELS * self._pixel, _NOISE_PER_WIDTH * np.radians(self._widest))
            seen = self._padded(self._survey.mask[field.index] > 0)
            weight = self._padded(_inverse(level, pivot)) * seen
            total, share = (
                smoothed(self._transform, x - self._outside, 2 * sigma, self._band_limit)
                + self._outside
                for x in (weight, seen)
            )
            filled = np.where(seen, weight, total / np.maximum(share, 0.05))
            return self._smoothed(filled, sigma)[self._inside]

        return (
            () if np.isinf(pivot) else (self._number(("smooth noise", field.index, pivot), make),)
        )


def _inverse(level: Floats, pivot: float) -> Floats:
    return 1 / (1 + (level - level.min()) / (pivot + level.min()))
