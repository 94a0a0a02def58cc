"""From maps to pseudo-C_ℓ: the one treatment that observed maps and realisations share."""

from collections.abc import Iterator

import numpy as np

from gaborcl._core.polar import PolarBasis
from gaborcl._core.survey import Channel, Survey
from gaborcl._core.transform import cross_power
from gaborcl._errors import InputError
from gaborcl._types import Complexes, Floats

_MAX_RMS_RATIO = 30


def check_rms(survey: Survey, channel: Channel, values: Floats, name: str, cure: str) -> None:
    """Refuse a map whose rms in the first patch, less monopole and dipole, is far from expected."""
    view = survey.view(0)
    weight = view.weights[0]
    found = np.average(view.without_dipole(values[view.index]) ** 2, weights=weight)
    ell = np.arange(survey.lmax + 1)
    by_ell = (2 * ell + 1) * survey.cl * channel.beam**2 / (4 * np.pi)
    noise = np.average(channel.variance[view.index], weights=weight)
    expected = by_ell[ell > 1 / view.windows.radius].sum() + noise
    if not _MAX_RMS_RATIO**-2 < found / expected < _MAX_RMS_RATIO**2:
        raise InputError(
            f"{name} has an rms of {np.sqrt(found):.3g} µK, but the spectrum and noise predict "
            f"{np.sqrt(expected):.3g} µK. {cure}"
        )


class Analyser:
    """Analyses maps (channels, sets, survey pixels), in µK, patch by patch."""

    def __init__(self, survey: Survey, basis: PolarBasis | None = None) -> None:
        self._survey, self._basis = survey, basis
        self._views = [survey.view(patch) for patch in range(len(survey.patches))]

    def alms(self, maps: Floats, *, own_frame: bool = False) -> Iterator[list[Complexes]]:
        """For each patch, ã_ℓm of each channel: (m, inputs, sets)."""
        survey = self._survey
        for view in self._views:
            inside = maps if len(view.index) == maps.shape[-1] else maps[..., view.index]
            if survey.remove_dipole:
                inside = view.without_dipole(inside)
            if self._basis is not None:
                masked = inside if (view.mask == 1).all() else inside * view.mask
                yield [self._basis.analyse(channel) for channel in masked]
            else:
                yield [
                    np.stack(
                        [view.analyse(x, survey.ells, own_frame=own_frame) for x in channel], -1
                    )
                    for channel in inside
                ]

    def power(self, alms: list[Complexes]) -> Floats:
        """C̃ (sets, inputs) of one patch: the cross-spectrum if there are two channels."""
        return cross_power(alms[0], alms[-1], self._survey.ells).T

    def pseudo_cl(self, maps: Floats) -> Floats:
        """C̃ at the inputs, in µK²: (sets, patches, inputs)."""
        return np.stack([self.power(alms) for alms in self.alms(maps)], axis=1)
