"""A rule's named inputs, read on demand."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gaborcl._config.schema import Experiment
from gaborcl._estimators.qml.estimator import Qml, QmlModel
from gaborcl._estimators.registry import Estimator, Part, Supplier
from gaborcl._estimators.results import BandPowers, Estimates
from gaborcl._estimators.weights import Weights
from gaborcl._experiment.observe import stored_noise
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import load
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.signal import SignalCovariance
from gaborcl._simulation.basis import Basis
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats
from gaborcl._workflow.cases import Case, cases

T = TypeVar("T")


def joined_fits(paths: Sequence[str]) -> Estimates:
    return Estimates.joined([load(path, Estimates) for path in paths])


def joined_arrays(paths: str | Sequence[str]) -> Floats:
    """One stored array, or several end to end."""
    listed = [paths] if isinstance(paths, str) else paths
    return np.concatenate([load(path, np.ndarray) for path in listed])


class JobInputs:
    """Each attribute comes from the input of its name; `settings` and `seed` from `config`."""

    def __init__(self, paths: Any) -> None:
        self.paths = paths

    @cached_property
    def _config(self) -> Any:
        return json.loads(Path(self.paths.config).read_text(encoding="utf-8"))

    @cached_property
    def config(self) -> Experiment:
        return Experiment.model_validate(self._config["experiment"])

    @cached_property
    def settings(self) -> Settings:
        return Settings(self.config)

    @property
    def seed(self) -> int:
        return int(self._config["seed"])

    @property
    def independent(self) -> bool:
        """Whether errors leave out the terms between patches."""
        return self.config.patch_covariance == "independent"

    @property
    def cl(self) -> Floats:
        """The input `spectrum`."""
        return joined_arrays(self.paths.spectrum)

    @property
    def data(self) -> Floats:
        """C̃ (sets, patches, spectra × inputs)."""
        return joined_arrays(self.paths.data)

    @cached_property
    def survey(self) -> Survey:
        return load(self.paths.survey, Survey)

    @cached_property
    def kernel(self) -> Kernel:
        return load(self.paths.kernel, Kernel)

    @cached_property
    def signal(self) -> SignalCovariance:
        return load(self.paths.signal, SignalCovariance)

    @cached_property
    def noise(self) -> NoiseMoments:
        return load(self.paths.noise, NoiseMoments)

    @cached_property
    def weights(self) -> Weights:
        return load(self.paths.weights, Weights)

    def simulator(self, seed: int) -> Simulator:
        """From `survey` and `basis`."""
        noise = stored_noise(self.settings, self.survey)
        return Simulator(self.survey, seed, load(self.paths.basis, Basis), stored_noise=noise)

    @cached_property
    def qml(self) -> Qml:
        return Qml(self.survey, load(self.paths.qml, QmlModel))

    @property
    def cases(self) -> list[Case]:
        return cases(self.config)

    def supplier(self, case: Case) -> Supplier:
        """A case's parts, from the inputs that `estimator_files` names."""
        return _StoredParts(self, case)

    def estimator(self, case: Case) -> Estimator:
        return case.method.make(self.supplier(case))

    def map_fit(self, case: Case) -> BandPowers:
        """A case's fit to the observed map, from the inputs that `map_fits` names."""
        stage = case.method.reads.observed
        if stage is None:
            return load(self.paths[case.fits_input], BandPowers)
        (data,) = joined_arrays(self.paths[stage])
        return self.estimator(case).band_powers(data)


@dataclass(frozen=True)
class _StoredParts:
    inputs: JobInputs
    case: Case

    @property
    def survey(self) -> Survey:
        return self.inputs.survey

    @property
    def independent(self) -> bool:
        return self.inputs.independent

    def part(self, part: Part[T]) -> T:
        return load(self.inputs.paths[self.case.part_input(part)], part.cls)
