"""The table of estimators, over which the config, the rules and the Python interface loop."""

from collections.abc import Callable
from dataclasses import dataclass

from gaborcl._errors import InputError
from gaborcl._estimators.gls import Gls
from gaborcl._estimators.interface import Estimator, Situation
from gaborcl._estimators.likelihood.estimator import Likelihood
from gaborcl._estimators.model import Model
from gaborcl._estimators.qml.estimator import Qml
from gaborcl._estimators.qml.iterated import IteratedQml


@dataclass(frozen=True, kw_only=True)
class Method:
    """How an estimator is made from a model, and what it can take.

    `parts` names those of the model that its forecast reads, and `fit_parts` those that only its
    fits do. It fits single patches if it has `patch_parts`, which are those that they add.
    `cannot_take` gives what it must refuse, if anything.
    """

    make: Callable[[Model], Estimator]
    parts: Callable[[Situation], str]
    fit_parts: Callable[[Situation], str] = lambda situation: ""
    patch_parts: str | None = None
    cannot_take: Callable[[Situation], str | None] = lambda situation: None
    takes_simulated_noise: Callable[[Situation], bool] = lambda situation: True
    # Pixels are not stored, so it draws the same seeded maps again, and reads the user's.
    reads_pixels: bool = False
    # Whether a fit is so quick that one job does all the realisations.
    is_quick: Callable[[Situation], bool] = lambda situation: False


def _likelihood(model: Model) -> Likelihood:
    """Its errors are widened as masks, templates and overlaps widen those of gls."""
    survey = model.survey
    overlaps = len(survey.patches) > 1 and not model.choices.independent
    widened = survey.masked or len(survey.templates) > 0 or overlaps
    return Likelihood(model.tensors, model.weights, model.covariance if widened else None)


def _beyond_likelihood(situation: Situation) -> str | None:
    if situation.stokes != "I":
        return f"stokes {situation.stokes}: it is for temperature only"
    return "a footprint: it is for discs" if situation.footprint else situation.beyond_white_maps


def _qml(model: Model) -> Estimator:
    return IteratedQml(model) if model.choices.iterates else Qml(model.survey, model.qml_filter)


def _qml_parts(situation: Situation) -> str:
    if situation.iterates:
        return "survey qml_steps qml_weights qml_pair_weights qml_covariance"
    return "survey qml_filter"


def _beyond_qml(situation: Situation) -> str | None:
    if situation.patches > 1:
        return f"{situation.patches} patches: it needs one patch, which may be a footprint"
    if situation.hidden:
        return "a pipeline, unless filter.pipeline.scans gives scans that resemble it"
    return None


METHODS = {
    "gls": Method(
        make=Gls,
        parts=lambda situation: "weights pair_weights covariance" + " survey" * situation.joint,
        fit_parts=lambda situation: "source_streams" * situation.joint,
        patch_parts="survey kernel noise filter_response",
        is_quick=lambda situation: not situation.joint,
    ),
    "likelihood": Method(
        make=_likelihood,
        parts=lambda situation: "survey weights tensors" + " covariance" * (not situation.ideal),
        patch_parts="",
        cannot_take=_beyond_likelihood,
    ),
    "qml": Method(
        make=_qml,
        parts=_qml_parts,
        fit_parts=lambda situation: "qml_source_streams" * situation.joint,
        cannot_take=_beyond_qml,
        takes_simulated_noise=lambda situation: situation.iterates,
        reads_pixels=True,
    ),
}


def check_suits(estimator: str, situation: Situation) -> None:
    if beyond := METHODS[estimator].cannot_take(situation):
        raise InputError(f"The estimator {estimator} cannot take {beyond}. Use gls.")
