"""A rule's named input files, read on demand."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from gaborcl._analysis.basis import Basis
from gaborcl._config.schema import Experiment
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.joint.estimator import PairGls
from gaborcl._estimators.joint.result import JointResult
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.qml.estimator import Qml, QmlModel
from gaborcl._estimators.registry import SOURCE_SPECTRA, Estimator, Part, Supplier
from gaborcl._estimators.results.band_powers import BandPowers, Estimates
from gaborcl._experiment.observe import stored_noise
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import load
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.signal import SignalCovariance
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.combined import combined
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats
from gaborcl._workflow.cases import Case, cases, pair_case, reports_pairs

T = TypeVar("T")


def joined_fits(paths: Sequence[str]) -> Estimates:
    return Estimates.joined([load(path, Estimates) for path in paths])


def joined_arrays(paths: str | Sequence[str]) -> Floats:
    """One stored array, or several end to end."""
    listed = [paths] if isinstance(paths, str) else paths
    return np.concatenate([load(path, np.ndarray) for path in listed])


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
        return self.pseudo_cl(self.paths.data)

    @cached_property
    def _pairing(self) -> Pairing:
        config = self.config
        return Pairing(config.stokes, len(config.all_channels), config.with_auto_spectra)

    def as_stored(self, spectra: Floats, dtype: Any = float) -> Floats:
        """The pairs' C̃ (sets, patches, pairs, inputs), averaged unless each pair is reported."""
        if not reports_pairs(self.config):
            return self._pairing.averaged(spectra)
        return spectra.astype(dtype if self.config.joint else float)

    def pseudo_cl(self, paths: str | Sequence[str]) -> Floats:
        """C̃ (sets, patches, spectra × inputs), from files of what `as_stored` gave."""
        if not reports_pairs(self.config):
            return joined_arrays(paths)
        batches = [paths] if isinstance(paths, str) else paths
        return np.concatenate([self._pairing.averaged(joined_arrays(path)) for path in batches])

    def pair_powers(self, paths: Sequence[str]) -> Floats:
        """The pairs' band powers (sets, pairs, bins), from such files and `cross_weights`."""
        return np.concatenate([self.cross_weights.powers(joined_arrays(path)) for path in paths])

    @cached_property
    def survey(self) -> Survey:
        survey = load(self.paths.survey, Survey)
        if survey.foregrounds is None or self.config.foregrounds is None:
            return survey
        # Experiments that differ only in their priors share one file.
        return replace(survey, foregrounds=self.config.foregrounds.model())

    @cached_property
    def combined(self) -> Survey:
        """The `survey` for which the weights are made."""
        return combined(self.survey)

    @cached_property
    def cross_weights(self) -> PairWeights:
        return load(self.paths.cross_weights, PairWeights)

    @property
    def pair_case(self) -> Case:
        return pair_case(self.config)

    @cached_property
    def pair_gls(self) -> PairGls:
        """A joint experiment's estimator, from the inputs that `pair_files` names."""
        estimator = self.estimator(self.pair_case)
        assert isinstance(estimator, PairGls)
        return estimator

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
        if self.config.joint:
            return load(self.paths[case.fits_input], JointResult).cmb
        if stage is None:
            return load(self.paths[case.fits_input], BandPowers)
        (data,) = self.pseudo_cl(self.paths[stage])
        return self.estimator(case).band_powers(data)


@dataclass(frozen=True)
class _StoredParts:
    work: Work
    case: Case

    @property
    def survey(self) -> Survey:
        return self.work.survey

    @property
    def independent(self) -> bool:
        return self.work.independent

    def part(self, part: Part[T]) -> T:
        if part == SOURCE_SPECTRA:
            streams = [load(path, SourceSpectra) for path in self.work.paths.sources]
            return cast(T, SourceSpectra.joined(streams))
        return load(self.work.paths[self.case.part_input(part)], part.cls)
