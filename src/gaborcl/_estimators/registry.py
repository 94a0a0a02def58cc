"""The one interface of the estimators, and the table of them that every caller loops over.

To add one, write its class, list the parts that it is made of, and add a `Method` to `METHODS`.
The workflow makes each part by a rule, and the Python interface when it is first needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from gaborcl._estimators.average.fit import Covariance, Gls
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.covariance.pairs import CrossCovariance
from gaborcl._estimators.joint.estimator import PairGls
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.likelihood.estimator import Likelihood
from gaborcl._estimators.likelihood.model import LikelihoodModel
from gaborcl._estimators.model import widens_likelihood
from gaborcl._estimators.qml.estimator import Qml, QmlModel
from gaborcl._estimators.results.band_powers import BandPowers, Estimates
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

T = TypeVar("T")


class Estimator(Protocol):
    """Takes data to band powers. Its method's `reads` says what the data are."""

    redundancy: float

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectra, with no data."""

    def band_powers(self, data: Floats, /) -> BandPowers:
        """The fit to one set of data."""

    def estimates(self, data: Floats, /) -> Estimates:
        """The fits to many sets."""


@dataclass(frozen=True)
class Data:
    """What an estimator reads, by the stages that store it for the realisations and for the map.

    Pixels are not stored: their estimators draw the same seeded maps again, and read the map.
    """

    realisations: str | None
    observed: str | None


PSEUDO_SPECTRA = Data(realisations="realisations", observed="observed")
# The fit to the maps is stored whole, since the foregrounds' results read it too.
PAIR_SPECTRA = Data(realisations="realisations", observed=None)
PIXELS = Data(realisations=None, observed=None)


@dataclass(frozen=True)
class Part(Generic[T]):
    """Something that is fixed before any data: the stage that makes it, and its class."""

    stage: str
    cls: type[T]
    for_each_noise: bool = True


WEIGHTS = Part("weights", Weights)
COVARIANCE = Part("covariance", Covariance)
TENSORS = Part("tensors", LikelihoodModel)
QML_FILTER = Part("qml_filter", QmlModel, for_each_noise=False)
CROSS_WEIGHTS = Part("cross_weights", PairWeights)
CROSS_COVARIANCE = Part("cross_covariance", CrossCovariance)
SOURCE_SPECTRA = Part("source_spectra", SourceSpectra, for_each_noise=False)
# These give every pair of channels its band powers.
PAIR_PARTS = (CROSS_WEIGHTS, CROSS_COVARIANCE)


class Supplier(Protocol):
    """Where an estimator gets its parts: a job's input files, or a model in memory."""

    @property
    def survey(self) -> Survey: ...

    @property
    def independent(self) -> bool:
        """Whether errors leave out the terms between patches."""

    def part(self, part: Part[T]) -> T: ...


@dataclass(frozen=True)
class Situation:
    """What decides a name's method, and its parts, before there is a survey.

    Patches are `ideal` if they can have no mask, no template and no overlap that counts. A `joint`
    survey has several pairs of channels, or foregrounds.
    """

    ideal: bool = False
    joint: bool = False


@dataclass(frozen=True, kw_only=True)
class Method:
    """One implementation of the estimator `name`, for the situations that it `serves`."""

    name: str
    reads: Data
    parts: Callable[[Situation], tuple[Part[Any], ...]]
    make: Callable[[Supplier], Estimator]
    serves: Callable[[Situation], bool] = lambda situation: True
    # A fit is so quick that one job does all the realisations.
    quick: bool = False
    takes_simulated_noise: bool = True
    needs_survey: bool = True
    # Its estimator has `patch_estimates`.
    fits_single_patches: bool = False
    # The part whose `accuracy` and `probes` are those of its errors, if simulations give them.
    sampled_errors: Part[Any] | None = None


def _likelihood_parts(situation: Situation) -> tuple[Part[Any], ...]:
    # Its errors are widened as masks and overlaps widen those of gls.
    return (WEIGHTS, TENSORS) if situation.ideal else (WEIGHTS, TENSORS, COVARIANCE)


def _likelihood(supplier: Supplier) -> Likelihood:
    widened = widens_likelihood(supplier.survey, independent=supplier.independent)
    covariance = supplier.part(COVARIANCE) if widened else None
    return Likelihood(supplier.part(TENSORS), supplier.part(WEIGHTS), covariance)


def _pair_gls(supplier: Supplier) -> PairGls:
    cross, covariance = (supplier.part(CROSS_WEIGHTS), supplier.part(CROSS_COVARIANCE))
    return PairGls(supplier.survey, cross, covariance, partial(supplier.part, SOURCE_SPECTRA))


METHODS = (
    Method(
        name="gls",
        reads=PAIR_SPECTRA,
        parts=lambda situation: PAIR_PARTS,
        make=_pair_gls,
        serves=lambda situation: situation.joint,
        takes_simulated_noise=False,
        sampled_errors=CROSS_COVARIANCE,
    ),
    Method(
        name="gls",
        reads=PSEUDO_SPECTRA,
        parts=lambda situation: (WEIGHTS, COVARIANCE),
        make=lambda supplier: Gls(supplier.part(WEIGHTS), supplier.part(COVARIANCE)),
        quick=True,
        needs_survey=False,
        fits_single_patches=True,
        sampled_errors=COVARIANCE,
    ),
    Method(
        name="likelihood",
        reads=PSEUDO_SPECTRA,
        parts=_likelihood_parts,
        make=_likelihood,
        fits_single_patches=True,
    ),
    Method(
        name="qml",
        reads=PIXELS,
        parts=lambda situation: (QML_FILTER,),
        make=lambda supplier: Qml(supplier.survey, supplier.part(QML_FILTER)),
        takes_simulated_noise=False,
    ),
)


def methods(situation: Situation) -> dict[str, Method]:
    """By name, the first method of `METHODS` that serves the situation."""
    found: dict[str, Method] = {}
    for method in METHODS:
        if method.serves(situation):
            found.setdefault(method.name, method)
    return found
