"""From maps to pseudo-spectra: the one treatment that observed and simulated maps share.

Maps are (channels, Stokes parameters, pixels, sets), in µK. A patch's pseudo-coefficients are
(components, m, inputs, sets), with the components of each channel in turn.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from gaborcl._analysis.basis import Basis
from gaborcl._analysis.paths import analysis_path
from gaborcl._sphere.transform import cross_power
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.rings import input_reach
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.splits import Splits
from gaborcl._survey.stand_ins import with_first_inputs
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.templates import Removal
from gaborcl._types import Complexes, Floats, Ints

# Patches are kept ready up to this many pixels in all.
_READY_PIXELS = 1_500_000
# For each pixel of a disc that is not on a pole.
_GRIDDING_BYTES = 350


class PatchAnalyser:
    """The linear map from a survey's maps, of precision `dtype`, to one patch's coefficients.

    It is told if maps will come in `chunks`, and not one by one.
    """

    def __init__(self, view: PatchView, basis: Basis, dtype: Any, *, chunks: bool = False) -> None:
        self._survey = view.survey
        self._index = view.index
        self._path = analysis_path(view, basis, dtype, chunks=chunks)
        self._view = view
        self._dtype = dtype

    @cached_property
    def removals(self) -> list[Removal]:
        return [self._view.removal(field, self._dtype) for field in self._survey.fields]

    def _cleaned(self, maps: Floats) -> Floats:
        if not any(len(removal.basis) for removal in self.removals):
            return maps
        each = zip(self._survey.fields, self.removals, strict=True)
        cleaned = [removal.apply(maps[field.rows]) for field, removal in each]
        return np.concatenate(cleaned) if len(cleaned) > 1 else np.asarray(cleaned[0])

    def _room(self, components: int, like: Floats) -> Complexes:
        shape = (components, self._path.orders, len(self._survey.ells), like.shape[-1])
        return np.zeros(shape, np.result_type(like.dtype, 1j))

    def of_patch(self, maps: Floats) -> Complexes:
        """The coefficients of one channel's maps on the patch's pixels, with nothing removed."""
        alm = self._room(len(maps), maps)
        self._path.analyse(maps, alm)
        return alm

    def alms(self, maps: Floats) -> Complexes:
        """The coefficients of every channel, without the templates."""
        channels, parameters = maps.shape[:2]
        alm = self._room(channels * parameters, maps)
        for channel, out in zip(maps, np.split(alm, channels), strict=True):
            self._path.analyse(self._cleaned(channel[:, self._index]), out)
        return alm


def pair_power(pairing: Pairing, ells: Ints, alm: Complexes) -> Floats:
    """C̃ of each measured pair: (pairs, inputs, sets)."""
    each = zip(pairing.first, pairing.second, strict=True)
    return np.array([cross_power(alm[a], alm[b], ells) for a, b in each])


class Analyser:
    """Analyses maps patch by patch. They must have the precision of a `basis` that has tables, and
    else that of `dtype`.
    """

    # The most that a channel takes, if the analysis iterates.
    steps = 0

    def __init__(
        self,
        survey: Survey,
        basis: Basis | None = None,
        dtype: Any = np.float64,
        *,
        chunks: bool = False,
    ) -> None:
        self.survey, self._basis, self._chunks = survey, basis or Basis(), chunks
        self._dtype = dtype if self._basis.grid is None else self._basis.dtype

    @cached_property
    def _ready(self) -> list[PatchAnalyser]:
        ready: list[PatchAnalyser] = []
        pixels = 0
        while len(ready) < len(self.survey.patches) and pixels < _READY_PIXELS:
            view = self.survey.view(len(ready))
            ready.append(PatchAnalyser(view, self._basis, self._dtype, chunks=self._chunks))
            pixels += len(view.pixels)
        return ready

    def prepare(self) -> None:
        """Make what the analysis keeps, before threads share it."""
        _ = [patch.removals for patch in self._ready]

    def first_inputs(self, count: int) -> "Analyser":
        """One for so many of the inputs. It has no basis."""
        other = Analyser(
            with_first_inputs(self.survey, count), None, self._dtype, chunks=self._chunks
        )
        for ours, theirs in zip(self._ready, other._ready, strict=True):
            theirs.removals = ours.removals
        return other

    def patches(self) -> Iterator[PatchAnalyser]:
        yield from self._ready
        for number in range(len(self._ready), len(self.survey.patches)):
            yield PatchAnalyser(
                self.survey.view(number), self._basis, self._dtype, chunks=self._chunks
            )

    @cached_property
    def orders_seen(self) -> Ints:
        """How many m reach each input, in any patch."""
        survey, grid = self.survey, self._basis.grid
        if grid is not None:
            return input_reach(survey.ells, grid.rings.theta) + 1
        rings = survey.geometry.touched_rings(survey.pixels)
        return input_reach(survey.ells, survey.geometry.rings.theta[rings]) + 1

    def alms(self, maps: Floats, first: int = 0) -> Iterator[Complexes]:
        """Each patch's coefficients, of the maps of the channels from number `first` on."""
        return (patch.alms(maps) for patch in self.patches())

    def pair_spectra(self, maps: Floats) -> Floats:
        """C̃ of each measured pair, in µK²: (sets, patches, pairs, inputs)."""
        pairing, ells = self.survey.pairing, self.survey.ells
        each = [pair_power(pairing, ells, alm) for alm in self.alms(maps)]
        return np.moveaxis(np.array(each), -1, 0)

    def own_spectra(self, maps: Floats, channel: int) -> Floats:
        """C̃ (sets, patches, spectra, inputs) of one channel's maps by themselves."""
        pairing, ells = Pairing(self.survey.stokes), self.survey.ells
        each = [pair_power(pairing, ells, alm) for alm in self.alms(maps[None], channel)]
        return np.moveaxis(np.array(each), -1, 0)

    def _by_channel(self, maps: Floats) -> Iterator[tuple[Splits | None, Floats]]:
        ends = np.cumsum([channel.maps for channel in self.survey.channels])
        each = zip(self.survey.channels, np.split(maps, ends[:-1]), strict=True)
        return ((channel.splits, own) for channel, own in each)

    def means(self, observed: Floats) -> Floats:
        """Each channel's map, of what is `observed`: that map, or else its splits, in turn."""
        if not self.survey.has_splits:
            return observed
        return np.array(
            [
                np.tensordot(splits.weights.astype(own.dtype), own, 1) if splits else own[0]
                for splits, own in self._by_channel(observed)
            ]
        )

    def measured_spectra(self, observed: Floats) -> Floats:
        """The `pair_spectra` of those `means`. But for a channel with splits, its own are the means
        of the crossed spectra, and hold no noise on average.
        """
        spectra = self.pair_spectra(self.means(observed))
        for number, (splits, own) in enumerate(self._by_channel(observed)):
            for factor, combination in zip(*splits.differences, strict=True) if splits else ():
                difference = np.tensordot(combination.astype(own.dtype), own, 1)
                run = self.survey.pairing.runs[number, number]
                spectra[:, :, run] -= factor * self.own_spectra(difference, number)
        return spectra

    def pseudo_cl(self, maps: Floats) -> Floats:
        """C̃ of each spectrum, the mean over its pairs: (sets, patches, spectra × inputs)."""
        return self.survey.pairing.averaged(self.pair_spectra(maps))


def analyser_bytes(sizes: Sizes) -> float:
    """What an analyser keeps of the patches."""
    pixels = min(sizes.patches * sizes.patch_pixels, _READY_PIXELS + sizes.patch_pixels)
    gridding = _GRIDDING_BYTES if sizes.on_disc and not sizes.polar else 0
    return pixels * (gridding + sizes.parameters * (4 * sizes.transforms + 8 * sizes.templates))
