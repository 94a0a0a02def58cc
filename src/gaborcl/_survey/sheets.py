"""Factors of a weight that follow the pixels: tapers around holes, and the noise of a footprint."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gaborcl._sphere import pixels as sphere
from gaborcl._sphere.jet import Jet, smoothed_jet
from gaborcl._sphere.transform import Transform
from gaborcl._survey.fields import Field
from gaborcl._survey.mask import HoleDistance, chord
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import centre, cosine_ramp, radius
from gaborcl._types import Floats, Ints

# A smooth weight is smoothed over at least this many pixels, and over this share of its taper.
_MIN_SIGMA, _SIGMA_PER_WIDTH = 1.3, 1 / 7


class Sheets:
    """Makes each sheet of a survey once, for tapers of up to `widest` degrees, and numbers it."""

    def __init__(self, survey: Survey, widest: float) -> None:
        self._survey, self._widest = survey, widest
        self._numbers: dict[Hashable, int] = {}
        self._made: list[Floats | Jet] = []
        self._distances: dict[int, HoleDistance] = {}

    @property
    def survey(self) -> Survey:
        """The survey with all the sheets so far."""
        return replace(self._survey, sheets=tuple(self._made))

    def _number(self, key: Hashable, make: Callable[[], Floats | Jet]) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self._made)
            self._made.append(make())
        return self._numbers[key]

    @cached_property
    def _region(self) -> Ints:
        """The patches with a margin, so that smoothing does not feel their rims."""
        nside = self._survey.nside
        margin = 4 * self._sigma(self._widest)
        discs = (
            sphere.disc(nside, centre(patch), min(np.pi, radius(patch.window) + margin))
            for patch in self._survey.patches
        )
        return sphere.union(nside, discs)

    @cached_property
    def _inside(self) -> Ints:
        return self._region.searchsorted(self._survey.pixels)

    def _sigma(self, width_deg: float) -> float:
        smallest = _MIN_SIGMA * sphere.pixel_size(self._survey.nside)
        return max(smallest, _SIGMA_PER_WIDTH * float(np.radians(width_deg)))

    def _padded(self, values: Floats) -> Floats:
        """Values on the region. All around a footprint is a hole, and all around a disc is not."""
        padded = np.full(len(self._region), float(not self._survey.footprint))
        padded[self._inside] = values
        return padded

    def _distance(self, field: Field) -> HoleDistance:
        if field.index not in self._distances:
            is_hole = self._padded(self._survey.mask[field.index]) == 0
            self._distances[field.index] = HoleDistance(self._survey.nside, self._region, is_hole)
        return self._distances[field.index]

    def _smoothed(self, values: Floats, width_deg: float, outside: float) -> Jet:
        """Values on the region, which are `outside` beyond it, smoothed for a taper's width."""
        nside = self._survey.nside
        transform, sigma = Transform(nside, self._region), self._sigma(width_deg)
        return smoothed_jet(transform, values - outside, sigma, 3 * nside - 1).linear(1, outside)

    def edge(self, field: Field, width_deg: float, *, smooth: bool) -> tuple[int, ...]:
        """The sheet, if any is needed, that rises from 0 at the holes to 1 over `width_deg`."""
        if width_deg == 0 or self._padded(self._survey.mask[field.index]).all():
            return ()

        def make() -> Floats | Jet:
            rise = self._distance(field).up_to(chord(width_deg)) / chord(width_deg)
            if not smooth:
                return cosine_ramp(rise[self._inside])
            jet = self._smoothed(rise, width_deg, float(not self._survey.footprint))
            # Smoothing lifts the holes, so the ramp starts from the highest of them.
            start = min(jet.value[rise == 0].max(), 0.9)
            ramp = jet[self._inside].linear(1 / (1 - start), -start / (1 - start)).ramp()
            seen = self._survey.mask[field.index] > 0
            return Jet(ramp.value * seen, ramp.first * seen, ramp.second * seen)

        return (self._number(("edge", field.index, width_deg, smooth), make),)

    def noise(self, field: Field, level: Floats, pivot: float) -> tuple[int, ...]:
        """The sheet, if any is needed, of 1/(pivot + σ²Δ), scaled to a peak of 1."""
        if np.isinf(pivot):
            return ()
        return (self._number(("noise", field.index, pivot), lambda: _inverse(level, pivot)),)

    def smooth_mask(
        self, field: Field, width_deg: float, level: Floats, pivot: float
    ) -> tuple[int, ...]:
        """The mask times that same factor, smoothed so that it has derivatives."""

        def make() -> Jet:
            weight = self._survey.mask[field.index] * _inverse(level, pivot)
            outside = float(not self._survey.footprint)
            return self._smoothed(self._padded(weight), width_deg, outside)[self._inside]

        return (self._number(("mask", field.index, width_deg, pivot), make),)


def _inverse(level: Floats, pivot: float) -> Floats:
    return np.asarray(1 / (1 + (level - level.min()) / (pivot + level.min())))
