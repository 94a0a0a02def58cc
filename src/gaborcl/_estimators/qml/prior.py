"""The sky and the noise for which the iterated filter is the best. All channels share them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gaborcl._estimators.qml.pixel_noise import filter_floors
from gaborcl._simulation.shells import with_power_everywhere
from gaborcl._survey.bands import Bands
from gaborcl._survey.combined import weighted_level
from gaborcl._survey.fields import Field, autos
from gaborcl._survey.survey import Survey
from gaborcl._survey.weights import InputWindows, Weight
from gaborcl._survey.windows import TopHat, radius
from gaborcl._types import Floats, Ints

# The filter leaves out higher multipoles whose power is below this share of the noise's. What an
# edge leaks from them falls as 1/ℓ, so the share grows as ℓ from the last input.
_NEGLIGIBLE = 0.1
# A few steps cannot lean on the sky's ending at lmax as the dense filter can. So they need less of
# a floor on the noise.
_OF_DENSE_FLOOR = 0.1
# No multipole has less than this of the noise's power, so that the filter keeps it.
_LEAST_POWER = 1e-6


def typical_level(survey: Survey, field: Field, variance: Floats) -> float:
    """σ²Δ of a white noise (rows, pixels) as inverse-variance weights see it, or 0 for none."""
    level = (field.variance(variance) * survey.areas)[survey.mask[field.index] > 0]
    return weighted_level(level)


def rescaled(survey: Survey, variance: Floats, levels: Floats) -> Floats:
    """The pattern of a white noise (rows, pixels) with each field's typical level at `levels`."""
    found = np.zeros_like(variance)
    for field, level in zip(survey.fields, levels, strict=True):
        if present := typical_level(survey, field, variance):
            found[field.noise_rows] = variance[field.noise_rows] * level / present
        else:
            diagonal = np.array([1, 0, 1] if field.spin else [1])[:, None]
            found[field.noise_rows] = diagonal * level / survey.areas
    return found


@dataclass(frozen=True)
class Prior:
    """`power` S (T E B, lmax + 1) is all that is isotropic in a map, in µK²: the CMB under the
    beam, and what noise or foregrounds add to the white level. `variance` (rows, pixels) is that
    of the white noise, whose typical σ²Δ in each field is `levels`. The filter's coefficients are
    kept at the multipoles `ells`.
    """

    stokes: str
    power: Floats
    variance: Floats
    levels: Floats
    ells: Ints

    @classmethod
    def of(cls, common: Survey, bands: Bands) -> Self:
        """For the one channel that stands for a survey's, or for two that are crossed."""
        own_spectra, lmax = autos(common.stokes), common.lmax
        last_bin = bands.lmax[-1] - bands.lmin[-1] + 1
        top = min(max(common.ells[-1], bands.lmax[-1]) + last_bin, lmax)
        power = (with_power_everywhere(common, common.cl) * common.mean_beam_product)[own_spectra]
        variance = np.mean([channel.variance for channel in common.channels], axis=0)
        colours = np.mean([x.noise.power_over_white(lmax) for x in common.channels], axis=0)
        floors = _OF_DENSE_FLOOR * filter_floors(common, bands).max(axis=0)
        floors *= common.geometry.mean_area
        levels, last = np.zeros(len(common.fields)), top
        for field in common.fields:
            noise = typical_level(common, field, variance) * colours[field.spin_row]
            level = levels[field.index] = max(noise[2 : top + 1].min(), floors[field.index])
            power[field.rows] += np.maximum(noise - level, _LEAST_POWER * level)
            _, felt = np.nonzero(
                power[field.rows] > _NEGLIGIBLE * level * np.arange(lmax + 1) / top
            )
            last = felt.max(initial=last)
        power[:, :2] = 0
        ells = np.arange(2, top + 1)
        return cls(
            common.stokes, power[:, : last + 1], rescaled(common, variance, levels), levels, ells
        )

    @property
    def lmax(self) -> int:
        return int(self.power.shape[1]) - 1

    @property
    def total(self) -> Floats:
        """S + N at the typical level: (T E B, lmax + 1)."""
        of_component = [0, 1, 1] if self.stokes == "IQU" else [0] * len(self.stokes)
        return self.power + self.levels[of_component, None]

    def stand_in(self, survey: Survey) -> Survey:
        """The survey with the windows that are most like the filter, (S + N)/(S + N(pixel)) in the
        middle of the inputs, and an input at every multipole.
        """
        shape = TopHat(radius_deg=min(float(np.degrees(radius(survey.patches[0].window))), 180))
        middle, maps = self.ells[len(self.ells) // 2], []
        for field in survey.fields:
            level = field.variance(self.variance) * survey.areas
            for power, total in zip(self.power[field.rows], self.total[field.rows], strict=True):
                maps.append(total[middle] / (power[middle] + level))
        windows = tuple(
            InputWindows((Weight(shape, None, (number,)),), np.zeros(len(self.ells), np.int64))
            for number in range(len(maps))
        )
        return replace(
            survey,
            ells=self.ells,
            mask=1.0 * (survey.mask > 0),
            footprint=True,
            purify=False,
            windows=(windows,),
            weight_maps=tuple(maps),
        )
