"""An experiment's cases: each of its estimators with each choice of noise covariance."""

import math
from typing import NamedTuple

from gaborcl._config.experiment import ANALYTIC, Experiment
from gaborcl._estimators.registry import METHODS, Method


class Case(NamedTuple):
    """`noise` is "analytic", or a number of simulations."""

    estimator: str
    noise: str

    @property
    def method(self) -> Method:
        return METHODS[self.estimator]

    @property
    def columns(self) -> dict[str, str]:
        """What names it in the tables."""
        return {"estimator": self.estimator, "noise_covariance": self.noise}

    def input(self, what: str) -> str:
        """The name of the input that holds its `fits` or its `map_fit`."""
        return f"{what}_{self.estimator}_{self.noise}"


def cases(config: Experiment) -> list[Case]:
    """In the order of the tables' rows."""
    return [
        Case(name, str(noise))
        for noise in config.noise_covariance
        for name in config.estimators
        if noise == ANALYTIC or METHODS[name].takes_simulated_noise(config.situation)
    ]


def subtracted_simulations(config: Experiment, case: Case) -> float:
    """How many noise simulations give the bias that a case subtracts: infinity if it is exact."""
    exact = case.noise == ANALYTIC or not config.with_auto_spectra
    return math.inf if exact else int(case.noise)


def pair_case(config: Experiment) -> Case:
    """The case whose fit stands behind the results for each pair of channels."""
    return Case("gls", str(config.noise_covariance[0]))


def has_two_orders(config: Experiment) -> bool:
    """Whether the reported TE, TB and EB are means with ET, BT and BE between two maps."""
    return len(config.all_channels) == 2 and not config.joint and config.stokes != "I"


def reports_pairs(config: Experiment) -> bool:
    """Whether there are results for each pair of channels."""
    return bool(config.channels) or has_two_orders(config)


def not_measured(config: Experiment) -> tuple[str, ...]:
    """The spectra of the CMB that a joint fit leaves out, and that so have no results."""
    return config.unfitted_spectra if config.joint else ()


def has_null_tests(config: Experiment) -> bool:
    has_differences = config.has_splits or len(config.pairing.channel_pairs) > 1
    return config.observed and has_differences


def has_posterior(config: Experiment) -> bool:
    """Whether a map's parameters may be shown."""
    is_blind = set(config.blind) - set(config.unfitted_spectra)
    return config.observed and bool(config.parameters) and not is_blind


def fits_foregrounds(config: Experiment) -> bool:
    """Whether any parameter of the foregrounds is free."""
    foregrounds = config.foregrounds
    return foregrounds is not None and bool(foregrounds.model().widths(config.stokes).any())


def patch_cases(config: Experiment) -> list[Case]:
    """Those that fit single patches, if there are data for them that may be shown."""
    has_data = not config.blind if config.observed else config.realisations > 0
    return [case for case in cases(config) if has_data and case.method.patch_parts is not None]
