"""The model of `qml` by iteration: that of `gls`, with a Wiener filter for its analysis.

Its parts are made by the same methods. They are kept in the plain model, under names that start
with `PREFIX`. The analysis has no formula for its response, so that is measured as a filter's is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._errors import log
from gaborcl._estimators.band_powers.weights import Weights, make_weights
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.model import PARTS, Choices, Model, Part, Pieces
from gaborcl._estimators.qml.prior import Prior
from gaborcl._estimators.qml.steps import choose_steps, step_warnings
from gaborcl._estimators.qml.wiener import Steps, WienerAnalyser
from gaborcl._moments.filtered.measure import measured_response, plain_kernel
from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._simulation.shells import Shells
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bands, make_bands
from gaborcl._survey.fields import geometric_means
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

T = TypeVar("T")
PREFIX = "qml_"
# The parts that depend on the analysis.
ANALYSED = (
    *("shell_streams", "filter_response", "kernel", "signal", "noise_batches", "noise"),
    *("weights", "pair_weights", "covariance", "source_streams"),
)


def _kept_as(name: str) -> str:
    """The name of one of the iterated model's parts in the plain model."""
    return PREFIX + name if name in ANALYSED else name


@dataclass(frozen=True)
class Iteration:
    """The Wiener filter's `prior`, each channel's `steps`, and the `bands` that are fitted."""

    prior: Prior
    steps: tuple[Steps, ...]
    bands: Bands


def _iteration(model: Model) -> Iteration:
    """The prior of the iterated filter, and its steps."""
    survey = model.survey
    bands = make_bands(model.choices.bins, survey.stokes, survey.cl, survey.ells)
    prior = Prior.of(model.common, bands)
    steps = choose_steps(survey, prior, bands)
    for text in step_warnings(steps):
        log.warning("%s", text)
    return Iteration(prior, steps, bands)


ITERATION = Part("qml_steps", "survey", _iteration, name="qml_steps")


class IteratedModel(Model):
    """Its `survey` has the prior's stand-in windows, whose exact kernel shapes the measured one."""

    def __init__(self, plain: Model) -> None:
        self._plain, self.parts = plain, {}

    @cached_property
    def iteration(self) -> Iteration:
        return ITERATION.of(self._plain)

    @cached_property
    def survey(self) -> Survey:  # type: ignore[override]
        return self.iteration.prior.stand_in(self._plain.survey)

    @cached_property
    def common(self) -> Survey:
        return self.iteration.prior.stand_in(self._plain.common)

    @cached_property
    def choices(self) -> Choices:  # type: ignore[override]
        return self._plain.choices

    def obtain(self, part: Part[T]) -> T:
        return PARTS[_kept_as(part.name)].of(self._plain)

    def obtain_pieces(self, part: Pieces[T]) -> Iterator[T]:
        return PARTS[_kept_as(part.name)].of(self._plain)

    @cached_property
    def analyser(self) -> WienerAnalyser:
        return WienerAnalyser(self._plain.survey, self.iteration.prior, self.iteration.steps)

    @cached_property
    def shells(self) -> Shells:
        return Shells.of(self.survey, cuts=self.iteration.bands.edges)

    def simulator(self, seed: int) -> Simulator:
        """It draws the plain model's maps."""
        control = Analyser(self.survey, dtype=np.float32)
        return self._plain.simulator(seed).analysed_by(self.analyser, control, self.shells)

    @property
    def filtering(self) -> FilterResponse:
        return self.filter_response

    @property
    def source_spectra(self) -> SourceSpectra:
        name = f"{PREFIX}source_spectra"
        if name not in self._plain.parts:
            self._plain.parts[name] = SourceSpectra.joined(list(self.source_streams))
        return self._plain.parts[name]


def _response(model: IteratedModel) -> FilterResponse:
    """The stand-in's windows leak E into B, and the filter does not. So only what each spectrum
    gives itself is taken from their kernel.
    """
    plain = plain_kernel(model.survey).without_leaks()
    return measured_response(model.survey, list(model.shell_streams), model.shells, plain)


def _band_sums(model: IteratedModel) -> Floats:
    """What takes C̃ to the quadratic estimator's q_b: (1, spectra × inputs, bands)."""
    bands, prior, common = model.iteration.bands, model.iteration.prior, model.common
    totals = geometric_means(common.stokes, prior.total[:, prior.ells]) ** 2
    slopes = (bands.derivatives() * common.mean_beam_product)[..., prior.ells]
    return ((2 * prior.ells + 1) * slopes / totals).reshape(1, bands.count, -1).mT


def _weights(model: IteratedModel) -> Weights:
    moments = (model.kernel, model.signal, model.noise)
    return make_weights(model.common, model.iteration.bands, *moments, sums=_band_sums(model))


def _register(part: Part[Any], make: Callable[..., Any]) -> None:
    needs = [_kept_as(name) for name in part.needs]

    def of_plain(plain: Model, *piece: Any) -> Any:
        return make(IteratedModel(plain), *piece)

    of_plain.__annotations__["return"] = part.kind
    type(part)(
        PREFIX + part.stem, " ".join([*needs, "survey qml_steps"]), of_plain, PREFIX + part.name
    )


_OWN_METHODS = {"filter_response": _response, "weights": _weights}
for _name in ANALYSED:
    _register(PARTS[_name], _OWN_METHODS.get(_name, PARTS[_name].make))
