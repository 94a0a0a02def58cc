"""The costly part of an analysis, and how it is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaborcl._analysis.analyser import Analyser
from gaborcl._api.arrays import check_choice, checked_lmax, spectra
from gaborcl._api.channels import (
    foregrounds_of,
    named_instruments,
    noise_of,
    passband_of,
    with_autos,
)
from gaborcl._api.filters import filters_of, skies_folder, with_filtered_skies
from gaborcl._api.instrument import (
    Instrument,
    beam_of,
    mask_of,
    taper_of,
    transfer_of,
    variance_of,
)
from gaborcl._api.joint import pair_means, pseudo_axes
from gaborcl._api.layout import ArrayLayout
from gaborcl._errors import InputError, log
from gaborcl._estimators.interface import Estimator, Situation
from gaborcl._estimators.model import Choices, Model
from gaborcl._estimators.qml.plan import Design
from gaborcl._estimators.registry import METHODS
from gaborcl._experiment.pipeline_skies import filtered_skies
from gaborcl._io.transfer import filter_amplitude, notice_leakage
from gaborcl._moments.probe_run import ACCURACY, FINEST, ROUGHEST
from gaborcl._moments.two_patches import covariance_between_patches
from gaborcl._resolution.aliasing import Unresolved, aliasing_reach
from gaborcl._resolution.band_limit import extend_spectrum
from gaborcl._resolution.instrument import beam_to, smoothing
from gaborcl._resolution.needed_band_limit import WORTH_LOWERING, with_needed_band_limit
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._survey.bands import Bins
from gaborcl._survey.build import build_survey, check_band_limit
from gaborcl._survey.fields import SPECTRA, Stokes
from gaborcl._survey.filters.pipeline import Pipeline
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.inputs import InputChoice
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.recipe import Layout, MapRecipe
from gaborcl._survey.stand_ins import with_band_limit
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import Patch
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class Footprint:
    """In place of patches: all that the mask and the noise map leave, with adaptive weights."""


@dataclass(frozen=True)
class Specification:
    """What the arguments of `build_model` come to. The `survey` has every multipole that was given,
    and pseudo-C_ℓ are modelled up to `band_limit`.
    """

    survey: Survey
    band_limit: int
    bins: Bins
    error_accuracy: float
    layouts: tuple[ArrayLayout, ...]
    beyond: Unresolved
    check: bool


class PatchModel:
    """The costly part of an analysis, which `build_model` makes once for any number of maps."""

    def __init__(self, specification: Specification, **parts: Any) -> None:
        self._specification, whole = specification, specification.survey
        choices = Choices(specification.bins, accuracy=specification.error_accuracy)
        is_lowered = specification.band_limit < whole.lmax
        self._survey = with_band_limit(whole, specification.band_limit) if is_lowered else whole
        self._model = Model(self._survey, choices, **parts)
        self._model.stored_skies = filtered_skies(self._survey)
        # Simulated maps have every multipole, and an estimator that reads pixels weighs them all.
        self._whole = Model(whole, choices, **parts) if is_lowered else self._model
        self._estimators: dict[str, Estimator] = {}
        self._has_seen_a_map = False

    @cached_property
    def _analyser(self) -> Analyser:
        """Kept, so that many maps share its transforms and windows."""
        return Analyser(self._survey)

    @property
    def _situation(self) -> Situation:
        survey = self._survey
        return Situation(
            stokes=survey.stokes,
            joint=survey.joint,
            footprint=survey.footprint,
            noise_spectrum=any(channel.correlated for channel in survey.channels),
            filtered=bool(survey.filters),
            hidden=any(isinstance(x, Pipeline) and x.scans is None for x in survey.filters),
            patches=len(survey.patches),
        )

    def _for_pixels(self) -> Model:
        """The model of `qml`. Its size is judged only now, since that reads every pixel."""
        whole = self._whole
        situation = replace(self._situation, large=Design.of(whole.survey, bins=1).large)
        # A model that was saved with its dense filter keeps it.
        iterates = situation.iterates and "qml_filter" not in whole.parts
        whole.choices = replace(whole.choices, iterates=iterates)
        return whole

    def _estimator(self, name: str) -> Estimator:
        if name not in self._estimators:
            method = METHODS[name]
            estimator = method.make(self._for_pixels() if method.reads_pixels else self._model)
            for text in estimator.sampling_warnings(self._specification.error_accuracy):
                log.warning("%s", text)
            self._estimators[name] = estimator
        return self._estimators[name]

    @property
    def ells(self) -> Ints:
        """The input multipoles."""
        return self._survey.ells.copy()

    @property
    def spectra(self) -> tuple[str, ...]:
        """The names of the spectra. An axis of inputs or of bins runs over these, then over ℓ."""
        return self._survey.spectra

    @property
    def pairs(self) -> tuple[tuple[str, str, str], ...]:
        """Each measured spectrum, as (first channel, second channel, spectrum). With several pairs
        of channels or with foregrounds, an axis of inputs runs over these in place of `spectra`.
        """
        names = [channel.name for channel in self._survey.channels]
        return tuple((names[a], names[b], name) for a, b, name in self._survey.pairing.pairs)

    @cached_property
    def _pair_means(self) -> Floats:
        if filtering := self._model.filtering:
            bias = [self._survey.pairing.noise_bias(x) for x in self._model.noise.by_channel]
            return filtering.pair_means(self._survey) + bias
        return pair_means(self._survey, self._model.simulator(COVARIANCE_SEED).sky)

    @property
    def mean(self) -> Floats:
        """The mean pseudo-C_ℓ of signal and noise, in µK²: (patches, spectra × inputs)."""
        if self._survey.joint:
            return pseudo_axes(self._survey, self._pair_means).copy()
        weights = self._model.weights
        return weights.signal + weights.noise

    def covariance(self, first: int = 0, second: int | None = None) -> Floats:
        """The covariance of a patch's pseudo-C_ℓ with its own or another's, in µK⁴.

        A patch's own is exact for an ideal disc, and else the approximation that sets the weights.
        Between two patches it is exact but slow, and needs one temperature map, no mask and no
        dipole removal.
        """
        survey = self._survey
        if survey.joint:
            raise InputError(
                "The covariance of pseudo-C_ℓ is not known for several pairs of channels or "
                "foregrounds. Use pair_covariance of an estimate."
            )
        numbers = range(len(survey.patches))
        first, second = numbers[first], numbers[first if second is None else second]
        if second == first:
            return self._model.input_covariance(first)
        removes = survey.remove_dipole or len(survey.templates)
        if survey.stokes != "I" or len(survey.channels) > 1 or removes or survey.masked:
            raise InputError(
                "The covariance between patches is known for one unmasked temperature map only. "
                "Build the model with no mask, cross or templates, and remove_dipole=False."
            )
        if survey.channels[0].correlated or survey.filters:
            raise InputError(
                "The covariance between patches is known for white noise only. Build the model "
                "with no noise_spectrum or filter."
            )
        return covariance_between_patches(survey, first, second)


def _listed(patches: Patch | Sequence[Patch] | Footprint) -> list[Patch] | None:
    if isinstance(patches, Footprint):
        return None
    listed = list(patches) if np.iterable(patches) else [patches]
    if not listed or not all(isinstance(patch, Patch) for patch in listed):
        raise InputError("Give a Patch, a list of at least one, or Footprint().")
    return [patch for patch in listed if isinstance(patch, Patch)]


def _inputs(inputs: int | Sequence[int] | None) -> InputChoice:
    if not isinstance(inputs, int | np.integer):
        return InputChoice(ells=inputs)
    if inputs < 1:
        raise InputError(f"inputs is {inputs}. Give a count of 1 or more, or a list of multipoles.")
    return InputChoice(count=int(inputs))


def build_model(
    patches: Patch | Sequence[Patch] | Footprint,
    instrument: Instrument | Mapping[str, Instrument],
    bins: Bins,
    *,
    cl: ArrayLike | Mapping[str, ArrayLike],
    inputs: int | Sequence[int] | None = None,
    cross: Instrument | None = None,
    remove_dipole: bool = True,
    stokes: Stokes = "I",
    purify: bool = True,
    templates: Sequence[ArrayLike] = (),
    lmax: int | None = None,
    check: bool = True,
    auto_spectra: bool | None = None,
    foregrounds: Mapping[str, Any] | None = None,
    error_accuracy: float = ACCURACY,
) -> PatchModel:
    """The kernel and weights of one patch, of several, or of a footprint.

    `cl` is a plausible C_ℓ in µK² from ℓ = 0: rows as from `theory_spectrum`, or a dict by name.
    Its length sets the band limit, up to 3·nside − 1, unless `lmax` cuts or smoothly continues it.
    A real map needs the whole 3·nside − 1, and a large one is modelled as far as its bins need.
    On CAR pixels, that limit is 180° over their side, or less if the bins end far below it.
    `inputs` is a count or a list of multipoles. `templates` are maps, in any unit, whose amplitudes
    are removed. `check` refuses a `cl`, and later a map, whose unit seems wrong. Where no formula
    gives them, the errors are found to the fraction `error_accuracy` of themselves.

    Several channels are a dict of instruments by name. Every two are paired and, unless
    `auto_spectra` is False, each with itself. `cross` is the short way to add a second map's
    instrument and measure the cross-spectra alone. `foregrounds` has the keys of that section of
    the config. With several pairs or with foregrounds, estimates are `JointBandPowers`.
    """
    check_choice("stokes", stokes, SPECTRA)
    if not (isinstance(error_accuracy, Real) and FINEST <= float(error_accuracy) <= ROUGHEST):
        raise InputError(f"error_accuracy is {error_accuracy!r}. Use {FINEST} to {ROUGHEST}.")
    if not isinstance(templates, list | tuple):
        raise InputError("templates is not a list. Write one template as [template].")
    named = named_instruments(instrument, cross)
    instruments = list(named.values())
    layouts, theory = tuple(one._layout for one in instruments), spectra(cl, stokes, check=check)
    geometry, needed = layouts[0].geometry, bins.edges[-1] - 1
    whole = geometry.modelled_limit(needed)
    top = min(theory.shape[1] - 1, whole) if lmax is None else checked_lmax(lmax)
    check_band_limit(geometry, top)
    if needed > (end := min(top, theory.shape[1] - 1)):
        raise InputError(
            f"The bins reach ℓ = {needed}, but cl, lmax or the pixels end at ℓ = {end}. End them "
            "sooner."
        )
    beams = [beam_of(one, needed) for one in instruments]
    transfers = [
        filter_amplitude(transfer_of(one, bins.edges), aliasing_reach(geometry))
        for one in instruments
    ]
    if any(one.transfer is not None for one in instruments):
        notice_leakage(stokes)
    autos = with_autos(auto_spectra, len(named), crossed=cross is not None)
    sources, folder = foregrounds_of(foregrounds, named, stokes), skies_folder(instruments)
    is_joint = sources is not None or len(Pairing(stokes, len(named), autos).channel_pairs) > 1
    filters = filters_of(instruments, stokes, (sources or Foregrounds()) if is_joint else None)
    recipes = [
        MapRecipe(
            beam=smoothing(beam, geometry, top, averaged=one.pixel_window, name="beam")
            * passed[:, : top + 1],
            variance=partial(variance_of, one, stokes),
            noise=noise_of(one, stokes, top, needed),
            name=name,
            passband=passband_of(one),
            mask=partial(mask_of, one, stokes),
            filter=own,
            averaged=bool(one.pixel_window),
        )
        for (name, one), beam, passed, own in zip(
            named.items(), beams, transfers, filters, strict=True
        )
    ]
    layout = Layout(
        patches=_listed(patches),
        taper_deg=taper_of(instruments),
        remove_dipole=bool(remove_dipole),
        templates=[
            partial(layouts[0].stokes_maps, template, f"templates[{n}]", stokes, partial=True)
            for n, template in enumerate(templates)
        ],
        purify=bool(purify),
        image=layouts[0].image,
    )
    survey = build_survey(
        geometry=geometry,
        stokes=stokes,
        cl=theory[:, : top + 1] if lmax is None else extend_spectrum(theory, stokes, top, "cl"),
        maps=recipes,
        auto_spectra=autos,
        foregrounds=sources,
        layout=layout,
        bins=bins,
        inputs=_inputs(inputs),
    )
    if folder is not None:
        survey = with_filtered_skies(survey, folder)
    long_beams = np.array([beam_to(beam, aliasing_reach(geometry)) for beam in beams]) * transfers
    beyond = Unresolved(theory, long_beams, bool(instruments[0].pixel_window))
    lowers = top == whole >= WORTH_LOWERING and not survey.filters
    model = PatchModel(
        Specification(
            survey=survey,
            band_limit=with_needed_band_limit(survey, bins).lmax if lowers else survey.lmax,
            bins=bins,
            error_accuracy=float(error_accuracy),
            layouts=layouts,
            beyond=beyond,
            check=bool(check),
        )
    )
    # This makes the weights, and refuses bins or channels that cannot measure the CMB.
    _ = model._model.to_cmb
    return model
