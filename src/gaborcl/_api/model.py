"""The costly part of an analysis, and how it is made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from gaborcl._analysis.analyser import Analyser
from gaborcl._analysis.basis import Basis, make_basis
from gaborcl._api.arrays import check_choice, checked_lmax, spectra
from gaborcl._api.channels import (
    foregrounds_of,
    named_instruments,
    noise_of,
    passband_of,
    with_autos,
)
from gaborcl._api.instrument import (
    ArrayLayout,
    Instrument,
    beam_of,
    mask_of,
    notice_filters,
    taper_of,
    transfer_of,
    variance_of,
)
from gaborcl._api.joint import named_pairs, pair_means, pseudo_axes
from gaborcl._errors import InputError, log
from gaborcl._estimators.average.fit import Covariance
from gaborcl._estimators.band_powers.pair_weights import PairWeights, make_pair_weights
from gaborcl._estimators.covariance.pairs import (
    CrossCovariance,
    cross_stream,
    make_cross_covariance,
)
from gaborcl._estimators.joint.estimator import joint_weights, linear_map
from gaborcl._estimators.joint.source_spectra import SourceSpectra, source_stream
from gaborcl._estimators.likelihood.model import LikelihoodModel, likelihood_model
from gaborcl._estimators.model import PseudoModel, pseudo_model, true_covariance
from gaborcl._estimators.qml.estimator import QmlModel, make_qml
from gaborcl._estimators.registry import (
    COVARIANCE,
    CROSS_COVARIANCE,
    CROSS_WEIGHTS,
    QML_FILTER,
    SOURCE_SPECTRA,
    TENSORS,
    WEIGHTS,
    Estimator,
    Method,
    Part,
    Situation,
    methods,
)
from gaborcl._estimators.results.checks import rough_error_warnings
from gaborcl._io.transfer import filter_amplitude
from gaborcl._moments.probe_stream import ACCURACY, STREAMS
from gaborcl._moments.two_patches import covariance_between_patches
from gaborcl._resolution.aliasing import Unresolved, aliasing_reach
from gaborcl._resolution.band_limit import extend_spectrum
from gaborcl._resolution.instrument import beam_to, smoothing
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.bands import Bins
from gaborcl._survey.build import Layout, MapRecipe, build_survey, check_band_limit
from gaborcl._survey.combined import combined
from gaborcl._survey.fields import SPECTRA, Stokes
from gaborcl._survey.inputs import InputChoice
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import Patch
from gaborcl._types import Floats, Ints

T = TypeVar("T")


@dataclass(frozen=True)
class Footprint:
    """In place of patches: all that the mask and the noise map leave, with adaptive weights."""


@dataclass(frozen=True)
class Parts:
    """What a model's file holds. Those that may be None are made when they are first needed.

    A joint survey has `cross_weights` from the start, and `pseudo` is that of its combined channel.
    """

    survey: Survey
    bins: Bins
    layouts: tuple[ArrayLayout, ...]
    beyond: Unresolved
    check: bool
    pseudo: PseudoModel
    covariance: Covariance | None = None
    likelihood: LikelihoodModel | None = None
    qml: QmlModel | None = None
    cross_weights: PairWeights | None = None
    cross_covariance: CrossCovariance | None = None
    source_spectra: SourceSpectra | None = None


class _Store:
    """A model's parts. It makes those that it lacks when an estimator asks, and keeps them."""

    independent = False

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    @property
    def survey(self) -> Survey:
        return self.parts.survey

    @cached_property
    def _basis(self) -> Basis:
        return make_basis(self.survey)

    def simulator(self, seed: int) -> Simulator:
        return Simulator(self.survey, seed, self._basis)

    def part(self, part: Part[T]) -> T:
        makers: dict[Part[Any], Callable[[], Any]] = {
            WEIGHTS: lambda: self.parts.pseudo.weights,
            COVARIANCE: self._covariance,
            TENSORS: self._tensors,
            QML_FILTER: self._qml_filter,
            CROSS_WEIGHTS: lambda: self.parts.cross_weights,
            CROSS_COVARIANCE: self._cross_covariance,
            SOURCE_SPECTRA: self._source_spectra,
        }
        return cast(T, makers[part]())

    def _covariance(self) -> Covariance | None:
        if self.parts.covariance is None:
            covariance = true_covariance(self.simulator(COVARIANCE_SEED), self.parts.pseudo)
            self.parts = replace(self.parts, covariance=covariance)
        return self.parts.covariance

    def _cross_covariance(self) -> CrossCovariance | None:
        if self.parts.cross_covariance is None:
            simulator, pseudo = self.simulator(COVARIANCE_SEED), self.parts.pseudo
            cross = self.part(CROSS_WEIGHTS)
            to_cmb = linear_map(self.survey, cross)
            streams = [
                cross_stream(simulator, pseudo.weights, pseudo.noise, cross, to_cmb, number)
                for number in range(STREAMS)
            ]
            self.parts = replace(self.parts, cross_covariance=make_cross_covariance(streams))
        return self.parts.cross_covariance

    def _source_spectra(self) -> SourceSpectra | None:
        if self.parts.source_spectra is None:
            simulator, pseudo = self.simulator(COVARIANCE_SEED), self.parts.pseudo
            cross = self.part(CROSS_WEIGHTS)
            streams = [
                source_stream(simulator, pseudo.kernel, pseudo.weights, cross, number)
                for number in range(STREAMS)
            ]
            self.parts = replace(self.parts, source_spectra=SourceSpectra.joined(streams))
        return self.parts.source_spectra

    def _tensors(self) -> LikelihoodModel | None:
        if self.parts.likelihood is None:
            pseudo = self.parts.pseudo
            tensors = likelihood_model(
                self.survey, pseudo.kernel, pseudo.signal, pseudo.noise, pseudo.weights
            )
            self.parts = replace(self.parts, likelihood=tensors)
        return self.parts.likelihood

    def _qml_filter(self) -> QmlModel | None:
        if self.parts.qml is None:
            qml = make_qml(self.simulator(COVARIANCE_SEED), self.parts.bins)
            self.parts = replace(self.parts, qml=qml)
        return self.parts.qml


class PatchModel:
    """The costly part of an analysis, which `build_model` makes once for any number of maps."""

    def __init__(self, parts: Parts) -> None:
        self._store = _Store(parts)
        self._estimators: dict[str, Estimator] = {}
        self._has_seen_a_map = False

    @property
    def _parts(self) -> Parts:
        return self._store.parts

    @property
    def _methods(self) -> dict[str, Method]:
        return methods(Situation(joint=self._parts.survey.joint))

    @cached_property
    def _analyser(self) -> Analyser:
        """Kept, so that many maps share its transforms and windows."""
        return Analyser(self._parts.survey)

    def _check_suits(self, estimator: str) -> None:
        survey = self._parts.survey
        if estimator == "gls":
            return
        if survey.joint:
            raise InputError(
                f"{estimator} cannot take several pairs of channels or foregrounds. Use gls."
            )
        if any(channel.correlated for channel in survey.channels):
            raise InputError(f"{estimator} cannot take a noise_spectrum. Use gls.")

    def _estimator(self, name: str) -> Estimator:
        if name not in self._estimators:
            method = self._methods[name]
            estimator = self._estimators[name] = method.make(self._store)
            if method.sampled_errors is not None:
                accuracy = self._store.part(method.sampled_errors).accuracy
                for text in rough_error_warnings(estimator.forecast(), accuracy, ACCURACY):
                    log.warning("%s", text)
        return self._estimators[name]

    @property
    def ells(self) -> Ints:
        """The input multipoles."""
        return self._parts.survey.ells.copy()

    @property
    def spectra(self) -> tuple[str, ...]:
        """The names of the spectra. An axis of inputs or of bins runs over these, then over ℓ."""
        return self._parts.survey.spectra

    @property
    def pairs(self) -> tuple[tuple[str, str, str], ...]:
        """Each measured spectrum, as (first channel, second channel, spectrum). With several pairs
        of channels or with foregrounds, an axis of inputs runs over these in place of `spectra`.
        """
        return named_pairs(self._parts.survey)

    @cached_property
    def _pair_means(self) -> Floats:
        return pair_means(self._parts.survey, self._store.simulator(COVARIANCE_SEED).sky)

    @property
    def mean(self) -> Floats:
        """The mean pseudo-C_ℓ of signal and noise, in µK²: (patches, spectra × inputs)."""
        if self._parts.survey.joint:
            return pseudo_axes(self._parts.survey, self._pair_means).copy()
        weights = self._parts.pseudo.weights
        return np.asarray(weights.signal + weights.noise)

    def covariance(self, first: int = 0, second: int | None = None) -> Floats:
        """The covariance of a patch's pseudo-C_ℓ with its own or another's, in µK⁴.

        A patch's own is exact for an ideal disc, and else the approximation that sets the weights.
        Between two patches it is exact but slow, and needs one temperature map, no mask and no
        dipole removal.
        """
        survey = self._parts.survey
        if survey.joint:
            raise InputError(
                "The covariance of pseudo-C_ℓ is not known for several pairs of channels or "
                "foregrounds. Use pair_covariance of an estimate."
            )
        numbers = range(len(survey.patches))
        first, second = numbers[first], numbers[first if second is None else second]
        if second == first:
            return self._parts.pseudo.input_covariance(survey.pairing, first)
        removes = survey.remove_dipole or len(survey.templates)
        if survey.stokes != "I" or len(survey.channels) > 1 or removes or survey.masked:
            raise InputError(
                "The covariance between patches is known for one unmasked temperature map only. "
                "Build the model with no mask, cross or templates, and remove_dipole=False."
            )
        if survey.channels[0].correlated:
            raise InputError(
                "The covariance between patches is known for white noise only. Build the model "
                "with no noise_spectrum."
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
) -> PatchModel:
    """The kernel and weights of one patch, of several, or of a footprint.

    `cl` is a plausible C_ℓ in µK² from ℓ = 0: rows as from `theory_spectrum`, or a dict by name.
    Its length sets the band limit, up to 3·nside − 1, unless `lmax` cuts or smoothly continues it.
    A real map needs the whole 3·nside − 1. `inputs` is a count or a list of multipoles.
    `templates` are maps, in any unit, whose amplitudes are removed. `check` refuses a `cl`, and
    later a map, whose unit seems wrong.

    Several channels are a dict of instruments by name. Every two are paired and, unless
    `auto_spectra` is False, each with itself. `cross` is the short way to add a second map's
    instrument and measure the cross-spectra alone. `foregrounds` has the keys of that section of
    the config. With several pairs or with foregrounds, estimates are `JointBandPowers`.
    """
    check_choice("stokes", stokes, SPECTRA)
    if not isinstance(templates, list | tuple):
        raise InputError("templates is not a list. Write one template as [template].")
    named = named_instruments(instrument, cross)
    instruments = list(named.values())
    geometry, theory = Healpix(int(instruments[0].nside)), spectra(cl, stokes, check=check)
    top = min(theory.shape[1] - 1, geometry.band_limit) if lmax is None else checked_lmax(lmax)
    needed = bins.edges[-1] - 1
    check_band_limit(geometry, top)
    if needed > (end := min(top, theory.shape[1] - 1)):
        raise InputError(
            f"The bins reach ℓ = {needed}, but cl, lmax or 3·nside − 1 ends at ℓ = {end}. End them "
            "sooner."
        )
    beams = [beam_of(one, needed) for one in instruments]
    filters = [
        filter_amplitude(transfer_of(one, bins.edges), aliasing_reach(geometry))
        for one in instruments
    ]
    notice_filters(instruments, stokes)
    recipes = [
        MapRecipe(
            beam=smoothing(beam, geometry, top, averaged=one.pixel_window, name="beam")
            * passed[:, : top + 1],
            variance=partial(variance_of, one, stokes),
            noise=noise_of(one, stokes, top, needed),
            name=name,
            passband=passband_of(one),
            mask=partial(mask_of, one, stokes),
        )
        for (name, one), beam, passed in zip(named.items(), beams, filters, strict=True)
    ]
    layouts = tuple(map(ArrayLayout.of, instruments))
    layout = Layout(
        patches=_listed(patches),
        taper_deg=taper_of(instruments),
        remove_dipole=bool(remove_dipole),
        templates=[
            partial(layouts[0].stokes_maps, template, f"templates[{n}]", stokes, partial=True)
            for n, template in enumerate(templates)
        ],
        purify=bool(purify),
    )
    survey = build_survey(
        geometry=geometry,
        stokes=stokes,
        cl=theory[:, : top + 1] if lmax is None else extend_spectrum(theory, stokes, top, "cl"),
        maps=recipes,
        auto_spectra=with_autos(auto_spectra, len(named), crossed=cross is not None),
        foregrounds=foregrounds_of(foregrounds, named, stokes),
        layout=layout,
        bins=bins,
        inputs=_inputs(inputs),
    )
    long_beams = np.array([beam_to(beam, aliasing_reach(geometry)) for beam in beams]) * filters
    beyond = Unresolved(theory, long_beams, bool(instruments[0].pixel_window))
    pseudo = pseudo_model(combined(survey), bins)
    parts = Parts(survey, bins, layouts, beyond, bool(check), pseudo)
    if survey.joint:
        cross_weights = make_pair_weights(survey, pseudo.kernel, pseudo.noise, pseudo.weights)
        # This refuses channels that cannot measure the CMB.
        joint_weights(survey, cross_weights)
        parts = replace(parts, cross_weights=cross_weights)
    return PatchModel(parts)
