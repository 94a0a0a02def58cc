"""A job's view of an experiment: its settings and its stored products."""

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
from gaborcl._workflow.job import Job


class Products:
    """Reads, on demand, those of `ExperimentPlan.products` that are in `paths`."""

    def __init__(self, paths: dict[str, Any], section: dict[str, Any] | None) -> None:
        self._paths, self._section = paths, section

    @classmethod
    def of(cls, job: Job) -> "Products":
        return cls(job.inputs, job.experiment)

    @cached_property
    def settings(self) -> Settings:
        return Settings(Experiment.model_validate(self._section))

    @cached_property
    def survey(self) -> Survey:
        return load(Path(self._paths["survey"]), Survey)

    @cached_property
    def overlap(self) -> Overlap | None:
        return load(Path(path), Overlap) if (path := self._paths["overlap"]) else None

    def model(self, noise_covariance: str | int | None = None) -> Model:
        """The model for one choice of `noise_covariance`, or else the one with white noise."""
        path = (
            self._paths["model"]
            if noise_covariance is None
            else self._paths["models"][str(noise_covariance)]
        )
        return load(Path(path), Model)

    def array(self, name: str) -> Floats:
        """`spectrum` (lmax + 1,); `limits` (Knox and bound, bins); or the C̃ (sets, patches,
        inputs) of `observed`, of all `realisations`, or of one batch of `data`.
        """
        paths = self._paths[name]
        return np.concatenate(
            [load(Path(p), np.ndarray) for p in ([paths] if isinstance(paths, str) else paths)]
        )

    def simulator(self, seed: int) -> Simulator:
        basis = load(Path(path), PolarBasis) if (path := self._paths["basis"]) else None
        return Simulator(
            self.survey, seed, basis, stored_noise=stored_noise(self.settings, self.survey)
        )

    def estimates(self, estimator: str, noise_covariance: str | int) -> Estimates:
        """The fits to all the realisations."""
        paths = self._paths["estimates"][estimator][str(noise_covariance)]
        return Estimates.joined([load(Path(path), Estimates) for path in paths])

    def estimators(self) -> Iterator[tuple[EstimatorName, str, Estimator]]:
        """Each configured estimator, with each choice of `noise_covariance`."""
        for choice in self._paths["models"]:
            model = self.model(choice)
            for name in self.settings.given.estimators:
                yield name, choice, Estimator(model, name, self.overlap)
