"""An experiment's cases: each of its estimators with each choice of noise covariance."""

import math
from dataclasses import dataclass
from typing import Any

from gaborcl._config.patches import FOOTPRINT, Grid
from gaborcl._config.schema import ANALYTIC, Experiment
from gaborcl._estimators.registry import Method, Part, Situation, methods


@dataclass(frozen=True)
class Case:
    """`noise` is "analytic", or a number of simulations."""

    method: Method
    noise: str
    parts: tuple[Part[Any], ...]

    @property
    def label(self) -> tuple[str, str]:
        """Its `estimator` and `noise_covariance` in the tables."""
        return self.method.name, self.noise

    @property
    def fits_input(self) -> str:
        """The name of the input that holds its fits."""
        return f"{self.method.name}_{self.noise}"

    def part_input(self, part: Part[Any]) -> str:
        """The name of the input that holds a part."""
        return f"{part.stage}_{self.noise}"

    def part_file(self, part: Part[Any]) -> str:
        return f"{part.stage}/{self.noise}.npz" if part.for_each_noise else f"{part.stage}.npz"


def patch_count(config: Experiment) -> int:
    if config.patches == FOOTPRINT:
        return 1
    return config.patches.grid if isinstance(config.patches, Grid) else len(config.patches)


def may_be_masked(config: Experiment) -> bool:
    """Whether any of the user's files can take pixels or modes away."""
    noise_files = any(noise.file or noise.files for noise in config.noises)
    own_files = bool(config.mask or config.observed or config.templates)
    return own_files or noise_files or config.patches == FOOTPRINT


def situation(config: Experiment) -> Situation:
    overlaps = patch_count(config) > 1 and config.patch_covariance == "full"
    return Situation(ideal=not (overlaps or may_be_masked(config)), joint=config.joint)


def cases(config: Experiment) -> list[Case]:
    """In the order of the tables' rows."""
    found = situation(config)
    chosen = [methods(found)[name] for name in config.estimators]
    return [
        Case(method, str(noise), method.parts(found))
        for noise in config.noise_covariance
        for method in chosen
        if noise == ANALYTIC or method.takes_simulated_noise
    ]


def case_of(config: Experiment, estimator: str, noise: str) -> Case:
    """A case that a rule names, whether or not the config asks for it."""
    found = situation(config)
    method = methods(found)[estimator]
    return Case(method, noise, method.parts(found))


def subtracted_simulations(config: Experiment, case: Case) -> float:
    """How many noise simulations give the bias that a case subtracts: infinity if it is exact."""
    exact = case.noise == ANALYTIC or not config.with_auto_spectra
    return math.inf if exact else int(case.noise)


def pair_case(config: Experiment) -> Case:
    """The case whose weights give every pair of channels its band powers."""
    return case_of(config, "gls", str(config.noise_covariance[0]))


def has_two_orders(config: Experiment) -> bool:
    """Whether the reported TE, TB and EB are means with ET, BT and BE between two maps."""
    return len(config.all_channels) == 2 and not config.joint and config.stokes != "I"


def reports_pairs(config: Experiment) -> bool:
    """Whether there are results for each pair of channels."""
    return bool(config.channels) or has_two_orders(config)


def fits_foregrounds(config: Experiment) -> bool:
    """Whether any parameter of the foregrounds is free."""
    foregrounds = config.foregrounds
    return foregrounds is not None and bool(foregrounds.model().widths(config.stokes).any())


def fits_patches(config: Experiment) -> bool:
    """Whether there are data to which single patches can be fitted."""
    return (config.realisations > 0 or config.observed) and not config.joint
