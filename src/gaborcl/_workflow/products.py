"""A rule's named inputs, read on demand."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._config.schema import Experiment
from gaborcl._core.estimate import Estimates, Estimator, EstimatorName
from gaborcl._core.model import Model
from gaborcl._core.overlap import Overlap
from gaborcl._core.polar import PolarBasis
from gaborcl._core.simulate import Simulator
from gaborcl._core.survey import Survey
from gaborcl._experiment.observe import stored_noise
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import load
from gaborcl._types import Floats


def joined_fits(paths: list[str]) -> Estimates:
    return Estimates.joined([load(path, Estimates) for path in paths])


class Products:
    """Each attribute comes from the input of the same name; `settings` and `seed` from `config`."""

    def __init__(self, inputs: Any) -> None:
        self.paths = inputs

    @cached_property
    def _config(self) -> Any:
        return json.loads(Path(self.paths.config).read_text(encoding="utf-8"))

    @cached_property
    def settings(self) -> Settings:
        return Settings(Experiment.model_validate(self._config["experiment"]))

    @property
    def seed(self) -> int:
        return int(self._config["seed"])

    @property
    def cl(self) -> Floats:
        return self.array("spectrum")

    @cached_property
    def survey(self) -> Survey:
        return load(self.paths.survey, Survey)

    @cached_property
    def overlap(self) -> Overlap | None:
        return load(path, Overlap) if (path := self.paths.get("overlap")) else None

    def model(self, choice: str | int | None = None) -> Model:
        choices = list(map(str, self.settings.given.noise_covariance))
        path = self.paths.model if choice is None else self.paths.models[choices.index(str(choice))]
        return load(path, Model)

    def array(self, name: str) -> Floats:
        paths = self.paths[name]
        listed = [paths] if isinstance(paths, str) else paths
        return np.concatenate([load(path, np.ndarray) for path in listed])

    @cached_property
    def simulator(self) -> Simulator:
        basis = load(path, PolarBasis) if (path := self.paths.get("basis")) else None
        noise = stored_noise(self.settings, self.survey)
        return Simulator(self.survey, self.seed, basis, stored_noise=noise)

    def estimators(self) -> Iterator[tuple[EstimatorName, str, Estimator]]:
        for choice in self.settings.given.noise_covariance:
            model = self.model(choice)
            for name in self.settings.given.estimators:
                yield name, str(choice), Estimator(model, name, self.overlap)
