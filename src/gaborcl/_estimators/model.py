"""All that is fixed before any data, stage by stage.

Python makes each part when it is first needed. The workflow makes each in a job, which reads the
files of the parts that it `needs`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from gaborcl._analysis.basis import Basis, make_basis
from gaborcl._errors import log
from gaborcl._estimators.band_powers.pair_weights import PairWeights, make_pair_weights
from gaborcl._estimators.band_powers.weights import Weights, make_weights
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.covariance.probes import Options, make_covariance
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.joint.source_spectra import SourceSpectra, source_stream
from gaborcl._estimators.joint.weights import JointWeights
from gaborcl._estimators.likelihood.model import LikelihoodModel, likelihood_model
from gaborcl._estimators.limits.bound import Effort, error_bound
from gaborcl._estimators.limits.knox import knox_error
from gaborcl._estimators.qml.estimator import QmlModel, make_qml
from gaborcl._estimators.results.checks import emptied_bin_warnings
from gaborcl._moments.filtered.measure import measured_response, plain_kernel
from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._moments.filtered.shell_powers import ShellPowers, shell_stream
from gaborcl._moments.guide import exact_covariance
from gaborcl._moments.kernel import Kernel, make_kernel
from gaborcl._moments.noise import NoiseMoments, analytic_noise, noise_means, of_common_channel
from gaborcl._moments.probe_run import ACCURACY
from gaborcl._moments.signal import SignalCovariance, signal_covariance
from gaborcl._moments.simulated_noise import (
    NoiseBatch,
    check_simulations,
    simulate_noise,
    simulated_noise,
)
from gaborcl._simulation.random import COVARIANCE_SEED, STREAMS
from gaborcl._simulation.shells import Shells
from gaborcl._simulation.simulate import NoiseReader, Simulator, SkyReader
from gaborcl._survey.bands import Bins, make_bands
from gaborcl._survey.combined import combined
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

T = TypeVar("T")
PARTS: dict[str, "Part[Any]"] = {}
FILTER_PARTS = ("shell_streams", "filter_response")


@dataclass(frozen=True)
class Choices:
    """With `simulations`, the noise's moments come from so many maps of the `noise_seed`. Errors
    are found to the fraction `accuracy`. With `independent`, they have no terms between patches.
    `iterates` says how `qml` finds its filter.
    """

    bins: Bins
    simulations: int = 0
    keeps_noise_maps: bool = False
    noise_seed: int = 0
    accuracy: float = ACCURACY
    independent: bool = False
    error_bound: Effort = "auto"
    iterates: bool = False


@dataclass(frozen=True)
class Limits:
    """The Knox-type error of each reported bin, and the Cramér–Rao bound or NaN, in µK²."""

    knox: Floats
    bound: Floats


class Part(Generic[T]):
    """A method of `Model` that makes a part. The part is then an attribute, and is kept.

    The workflow keeps it in the work file `stem`.npz, whose first word names the `rule` that makes
    it. The method reads the parts that it `needs`, and may read the survey if that is among them.
    Only a survey with a filter has the `FILTER_PARTS`.
    """

    def __init__(self, stem: str, needs: str, make: Callable[..., T], name: str = "") -> None:
        self.name = name or make.__name__
        self.stem, self.needs, self.make = stem, needs.split(), make
        self.rule = stem.partition("/")[0]
        # Its settings are recorded under this name.
        self.stage = f"{self.rule}/{{noise}}" if "{noise}" in stem else self.rule
        self.kind: type[T] = make.__annotations__["return"]
        PARTS[self.name] = self

    def of(self, model: "Model") -> T:
        if self.name not in model.parts:
            model.parts[self.name] = model.obtain(self)
        return model.parts[self.name]

    def __get__(self, model: "Model", owner: type) -> T:
        return self.of(model)


def part(stem: str, needs: str) -> Callable[[Callable[..., T]], Part[T]]:
    return partial(Part, stem, needs)


class Pieces(Part[Any], Generic[T]):
    """A part that several jobs can make at once. Its method takes the stream's number, or a range
    of simulations. The attribute runs through the pieces, and keeps none.
    """

    def of(self, model: "Model") -> Iterator[T]:
        return model.obtain_pieces(self)

    def __get__(self, model: "Model", owner: type) -> Iterator[T]:
        return self.of(model)


def pieces(stem: str, needs: str) -> Callable[[Callable[..., T]], Pieces[T]]:
    return partial(Pieces, stem, needs)


class Model:
    """`parts` holds those that exist so far, by name."""

    probe_seed = COVARIANCE_SEED
    stored_noise: Sequence[NoiseReader | None] = ()
    stored_skies: SkyReader | None = None

    def __init__(self, survey: Survey, choices: Choices, **parts: Any) -> None:
        self.survey, self.choices, self.parts = survey, choices, parts

    def obtain(self, part: Part[T]) -> T:
        return part.make(self)

    def obtain_pieces(self, part: Pieces[T]) -> Iterator[T]:
        is_batched = "{batch}" in part.stem
        each: Iterable[Any] = [range(self.choices.simulations)] if is_batched else range(STREAMS)
        return (part.make(self, piece) for piece in each)

    @property
    def joint(self) -> bool:
        return self.survey.joint

    @cached_property
    def common(self) -> Survey:
        """The survey for which the weights are made: with one channel for several."""
        return combined(self.survey)

    def simulator(self, seed: int) -> Simulator:
        """It needs `survey` and `basis`."""
        noise, skies = self.stored_noise, self.stored_skies
        return Simulator(self.survey, seed, self.basis, stored_noise=noise, stored_skies=skies)

    @property
    def filtering(self) -> FilterResponse | None:
        """It needs `survey` and `filter_response`."""
        return self.filter_response if self.survey.filters else None

    @cached_property
    def to_cmb(self) -> Floats:
        """From the pairs' band powers to the CMB's, for the configured sky: (CMB bins, pairs,
        bins). It refuses channels that cannot measure the CMB.
        """
        if self.joint:
            return JointWeights.of(self.survey, self.pair_weights.pair_bands).matrix
        return self.pair_weights.averaging

    def input_covariance(self, patch: int) -> Floats:
        """M of one patch (data, data): exact if it can be, and else M₀ within each spectrum."""
        exact = exact_covariance(self.common.pairing, self.kernel, self.signal, self.noise)
        if exact is not None:
            return exact.sum(axis=0)
        blocks = self.weights.guide[patch]
        whole = np.einsum("st,sij->sitj", np.eye(len(blocks)), blocks)
        return whole.reshape(-1, self.weights.noise.shape[1])

    @part("basis", needs="survey")
    def basis(self) -> Basis:
        """The tables of the quick transform."""
        return make_basis(self.survey)

    @pieces("shells/{stream}", needs="survey basis")
    def shell_streams(self, stream: int) -> ShellPowers:
        """One stream of skies with power in one shell, and of noise, through the filters."""
        return shell_stream(self.simulator(self.probe_seed), stream, self.choices.accuracy)

    @part("filter_response", needs="survey shell_streams")
    def filter_response(self) -> FilterResponse:
        """What the filters do to the mean pseudo-C_ℓ of every pair."""
        survey = self.survey
        streams, shells = list(self.shell_streams), Shells.of(survey)
        return measured_response(survey, streams, shells, plain_kernel(survey))

    @part("kernel", needs="survey filter_response")
    def kernel(self) -> Kernel:
        """How the sky's C_ℓ reach the mean pseudo-C_ℓ."""
        if self.filtering:
            return self.filtering.kernel(self.survey, self.common)
        return make_kernel(self.common)

    @part("signal_covariance", needs="survey")
    def signal(self) -> SignalCovariance:
        """The covariance of each patch's pseudo-C_ℓ, as far as symmetry gives it."""
        return signal_covariance(self.common)

    @pieces("noise_simulations/{batch}", needs="survey basis")
    def noise_batches(self, indices: range) -> NoiseBatch:
        """The pseudo-C_ℓ of a batch of noise simulations."""
        simulator = self.simulator(self.choices.noise_seed)
        return simulate_noise(simulator, indices, keep_maps=self.choices.keeps_noise_maps)

    @part("noise/{noise}", needs="survey signal noise_batches filter_response")
    def noise(self) -> NoiseMoments:
        """The noise's mean and covariance, from formulas or from simulations."""
        simulated, choices = None, self.choices
        if choices.simulations:
            counts = (choices.simulations, len(self.survey.ells))
            check_simulations(*counts, keep_maps=choices.keeps_noise_maps, joint=self.joint)
            simulated = simulated_noise(self.survey, self.noise_batches)
        filtered = self.filtering.noise if self.filtering else None
        if not self.joint:
            return simulated or analytic_noise(self.survey, self.signal, filtered)
        common = analytic_noise(self.common, self.signal)
        own = simulated or replace(
            common, by_channel=noise_means(self.survey) if filtered is None else filtered
        )
        if self.filtering:
            kept = self.filtering.kept_at_inputs(self.survey, self.common)
            return of_common_channel(self.survey, common, own, kept)
        return of_common_channel(self.survey, common, own) if simulated else own

    @part("weights/{noise}", needs="survey kernel signal noise filter_response")
    def weights(self) -> Weights:
        """The fixed weights that take pseudo-C_ℓ to band powers."""
        survey, bins = self.survey, self.choices.bins
        bands = make_bands(bins, survey.stokes, survey.cl, survey.ells)
        if self.filtering:
            fraction = self.filtering.effects.in_bins(bins).fraction
            for text in emptied_bin_warnings(survey, bands, fraction):
                log.warning("%s", text)
        return make_weights(self.common, bands, self.kernel, self.signal, self.noise)

    @part("weights/{noise}/pairs", needs="survey kernel noise weights filter_response")
    def pair_weights(self) -> PairWeights:
        moments = (self.kernel, self.noise.by_channel, self.weights, self.filtering)
        return make_pair_weights(self.survey, self.common, *moments)

    @part("probes/{noise}", needs="survey basis noise weights pair_weights filter_response")
    def covariance(self) -> Covariance:
        """The true covariance of the band powers, and the distribution of χ²."""
        return make_covariance(
            self.simulator(self.probe_seed),
            self.weights,
            self.noise,
            BandReadout(self.survey, self.weights, self.pair_weights, self.to_cmb),
            Options(self.choices.accuracy, self.choices.independent, filtering=self.filtering),
        )

    @pieces("source_spectra/{noise}/{stream}", needs="survey basis kernel weights pair_weights")
    def source_streams(self, stream: int) -> SourceSpectra:
        """One stream of simulations of each source apart, for each joint fit's errors and χ²."""
        simulator = self.simulator(self.probe_seed)
        noise_maps = simulator.noise_maps(self.choices.simulations)
        moments = (self.kernel, self.weights, self.pair_weights)
        return source_stream(simulator, *moments, stream, noise_maps)

    @property
    def source_spectra(self) -> SourceSpectra:
        """All the `source_streams`. They are joined by each job that reads them."""
        if "source_spectra" not in self.parts:
            self.parts["source_spectra"] = SourceSpectra.joined(list(self.source_streams))
        return self.parts["source_spectra"]

    @part("tensors/{noise}", needs="survey kernel signal noise weights")
    def tensors(self) -> LikelihoodModel:
        """The tensors χ and χ′ of the paper's likelihood."""
        return likelihood_model(self.survey, self.kernel, self.signal, self.noise, self.weights)

    @part("qml_filter", needs="survey basis")
    def qml_filter(self) -> QmlModel:
        """The optimal filter, its windows and its covariance."""
        return make_qml(self.simulator(self.probe_seed), self.choices.bins)

    @part("limits", needs="survey")
    def limits(self) -> Limits:
        """The Knox-type error and the Cramér–Rao bound."""
        common = self.common
        bands = make_bands(self.choices.bins, common.stokes, common.cl, common.ells)
        bound = error_bound(self.survey, bands, self.choices.error_bound)
        return Limits(knox_error(common, bands), bound)
