"""A rule's named input files, read on demand."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gaborcl._config.experiment import ANALYTIC, Experiment
from gaborcl._estimators.gls import Gls
from gaborcl._estimators.interface import Estimator
from gaborcl._estimators.iterated_model import ITERATION
from gaborcl._estimators.model import Choices, Model, Part, Pieces
from gaborcl._estimators.results.band_powers import Estimates
from gaborcl._estimators.results.fit import Fit, GlsFit
from gaborcl._experiment.calibration import read_calibration
from gaborcl._experiment.observe import stored_noise
from gaborcl._experiment.pipeline_skies import filtered_skies
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import load
from gaborcl._simulation.simulate import NoiseReader, SkyReader
from gaborcl._survey.calibration import PERFECT
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats
from gaborcl._workflow.cases import Case, cases

T = TypeVar("T")
FitKind = TypeVar("FitKind", bound=Fit)


def joined_fits(paths: Sequence[str]) -> Estimates:
    return Estimates.joined([load(path, Estimates) for path in paths])


class Work:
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
    def cl(self) -> Floats:
        """The input `spectrum`."""
        return load(self.paths.spectrum, np.ndarray)

    @cached_property
    def survey(self) -> Survey:
        survey = load(self.paths.survey, Survey)
        config = self.config
        # Experiments that differ only in what they fit share one file.
        return replace(
            survey,
            foregrounds=config.foregrounds.model() if config.foregrounds else None,
            calibration=read_calibration(self.settings) if config.is_uncertain else PERFECT,
            unfitted_spectra=config.unfitted_spectra,
        )

    def spectra(self, name: str) -> Iterator[Floats]:
        """The pairs' C̃ (sets, patches, pairs × inputs) in each file of an input."""
        paths = self.paths[name]
        return (load(path, np.ndarray) for path in ([paths] if isinstance(paths, str) else paths))

    def pseudo_cl(self, name: str) -> Floats:
        """Each spectrum's mean of those, in all the files: (sets, patches, spectra × inputs)."""
        pairing = self.config.pairing
        by_pair = (x.reshape(*x.shape[:2], len(pairing.pairs), -1) for x in self.spectra(name))
        return np.concatenate([pairing.averaged(spectra) for spectra in by_pair])

    @property
    def cases(self) -> list[Case]:
        return cases(self.config)

    def model(self, noise: str = ANALYTIC) -> "StoredModel":
        return StoredModel(self, noise)

    def estimator(self, case: Case) -> Estimator:
        return case.method.make(self.model(case.noise))

    def configured(self, case: Case) -> GlsFit:
        """What a case that fits pairs makes of the configured sky."""
        estimator = self.estimator(case)
        assert isinstance(estimator, Gls)
        return estimator.configured

    def fits(self, case: Case) -> Estimates:
        """Its fits to all the realisations."""
        return joined_fits(self.paths[case.input("fits")])

    def map_fit(self, case: Case, kind: type[FitKind]) -> FitKind:
        return load(self.paths[case.input("map_fit")], kind)


def part_input(part: Part[Any], noise: str) -> str:
    """The name of the input that holds a part."""
    return f"{part.name}_{noise}" if "{noise}" in part.stem else part.name


class StoredModel(Model):
    """A model whose parts are a job's inputs, for one choice of noise covariance."""

    def __init__(self, work: Work, noise: str) -> None:
        self._work, self._noise, self.parts = work, noise, {}

    @cached_property
    def survey(self) -> Survey:  # type: ignore[override]
        return self._work.survey

    @cached_property
    def choices(self) -> Choices:  # type: ignore[override]
        config = self._work.config
        return Choices(
            bins=self._work.settings.bins,
            simulations=0 if self._noise == ANALYTIC else int(self._noise),
            keeps_noise_maps=config.keeps_noise_maps,
            noise_seed=self._work.seed,
            accuracy=config.error_accuracy,
            independent=config.patch_covariance == "independent",
            error_bound=config.error_bound,
            iterates=hasattr(self._work.paths, ITERATION.name),
        )

    @cached_property
    def stored_noise(self) -> Sequence[NoiseReader | None]:  # type: ignore[override]
        return stored_noise(self._work.settings, self.survey)

    @cached_property
    def stored_skies(self) -> SkyReader:  # type: ignore[override]
        return filtered_skies(self.survey)

    @property
    def joint(self) -> bool:
        return self._work.config.joint

    def obtain(self, part: Part[T]) -> T:
        return load(self._work.paths[part_input(part, self._noise)], part.kind)

    def obtain_pieces(self, part: Pieces[T]) -> Iterator[T]:
        return (load(path, part.kind) for path in self._work.paths[part_input(part, self._noise)])
