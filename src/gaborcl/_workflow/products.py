"""A rule's named inputs, read on demand."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._config.schema import Experiment
from gaborcl._estimators.gls import Covariance, Gls
from gaborcl._estimators.likelihood import Likelihood
from gaborcl._estimators.likelihood_model import LikelihoodModel
from gaborcl._estimators.model import widens_likelihood
from gaborcl._estimators.qml.estimator import Qml, QmlModel
from gaborcl._estimators.results import Estimates
from gaborcl._estimators.weights import Weights
from gaborcl._experiment.observe import stored_noise
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import load
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.noise import Noise
from gaborcl._moments.signal import SignalCovariance
from gaborcl._simulation.basis import Basis
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


def joined_fits(paths: Sequence[str]) -> Estimates:
    return Estimates.joined([load(path, Estimates) for path in paths])


def joined_arrays(paths: str | Sequence[str]) -> Floats:
    """One stored array, or several end to end."""
    listed = [paths] if isinstance(paths, str) else paths
    return np.concatenate([load(path, np.ndarray) for path in listed])


class Products:
    """Each attribute comes from the input of its name; `settings` and `seed` from `config`."""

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
    def independent(self) -> bool:
        """Whether errors leave out the terms between patches."""
        return self.settings.config.patch_covariance == "independent"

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
    def noise(self) -> Noise:
        return load(self.paths.noise, Noise)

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

    def covariance(self, choice: int = 0) -> Covariance | None:
        paths = self.paths.get("covariance")
        return load(paths[choice], Covariance) if paths else None

    def estimator(self, name: str, choice: int = 0) -> Gls | Likelihood:
        """gls or the likelihood, from the inputs of `estimator_files`, with a choice of noise."""
        weights, covariance = load(self.paths.weights[choice], Weights), self.covariance(choice)
        if name == "gls":
            assert covariance is not None
            return Gls(weights, covariance)
        widened = covariance and widens_likelihood(self.survey, independent=self.independent)
        model = load(self.paths.tensors[choice], LikelihoodModel)
        return Likelihood(model, weights, covariance if widened else None)
