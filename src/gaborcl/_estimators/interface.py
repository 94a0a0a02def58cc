"""What every estimator does, and the facts by which it says what it can take."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.results.band_powers import BandPowers, Estimates, PatchEstimates
from gaborcl._estimators.results.checks import (
    Findings,
    angle_notices,
    map_findings,
    rough_error_warnings,
)
from gaborcl._estimators.results.fit import Fit
from gaborcl._simulation.simulate import Simulator
from gaborcl._types import Floats


@dataclass(frozen=True, kw_only=True)
class Situation:
    """What is known of an experiment before its survey.

    It is `joint` if it has several pairs of channels, or more to fit. Patches are `ideal` if they
    can have no mask, no template and no overlap that counts. A patch is `large` if the dense filter
    of `qml` would be slow. A filter is `hidden` if it is a pipeline with no scans that resemble it.
    """

    stokes: str
    joint: bool
    footprint: bool
    noise_spectrum: bool
    splits: bool = False
    ideal: bool = False
    filtered: bool = False
    hidden: bool = False
    patches: int = 1
    only_simulated_noise: bool = False
    large: bool = False

    @property
    def beyond_white_maps(self) -> str | None:
        """What it has beyond one map or two crossed ones, unfiltered and with white noise."""
        if self.filtered:
            return "a filter"
        if self.joint:
            return "several pairs of channels or foregrounds"
        if self.splits:
            return "splits"
        return "a noise spectrum" if self.noise_spectrum else None

    @property
    def iterates(self) -> bool:
        """Whether `qml` finds its filter by iteration."""
        return bool(self.beyond_white_maps) or self.only_simulated_noise or self.large


class Seeds(NamedTuple):
    """Which realisations some sets of data are."""

    seed: int
    indices: Sequence[int]


class Estimator(ABC):
    """Takes data to band powers. One set of data is the C̃ (patches, pairs × inputs) of the
    measured pairs, or else maps, as its `Method` says.
    """

    # How many times the variance of its χ² exceeds that of independent terms.
    redundancy: float
    # The covariance behind its errors, if that may come from simulations.
    sampled: Covariance | None = None
    # How many its analysis takes, if that iterates.
    steps = 0

    @abstractmethod
    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectra, with no data."""

    @abstractmethod
    def band_powers(self, data: Floats, /) -> BandPowers:
        """The fit to one set of data."""

    @abstractmethod
    def estimates(self, data: Floats, /, seeds: Seeds | None = None) -> Estimates:
        """The fits to many sets: the CMB's bins, and then any further parameters. With `seeds`,
        each set's priors are drawn about the truth.
        """

    @property
    def configured(self) -> Fit:
        """All that would be reported of the configured sky."""
        return Fit(self.forecast())

    def checked_fit(self, data: Floats, /) -> tuple[Fit, Findings]:
        """All that is reported of one set, and what its checks find."""
        result = self.band_powers(data)
        return Fit(result), map_findings(result)

    def calibration_findings(self, fit: Fit) -> Findings:
        """Which gain or angle a fit points to. This tells nothing of the size of its BB."""
        return Findings([], angle_notices(fit.cmb))

    def sampling_warnings(self, asked: float) -> list[str]:
        """Which errors are known far less well than was `asked`, as fractions of themselves."""
        if self.sampled is None:
            return []
        return rough_error_warnings(self.forecast(), self.sampled.accuracy, asked)

    def patch_estimates(self, data: Floats, /) -> PatchEstimates:
        """The fit to each patch alone of one set, if its `Method` has `patch_parts`."""
        raise NotImplementedError

    def realisations(
        self, simulator: Simulator, indices: range, *, fixed_sky: bool = False
    ) -> Estimates:
        """The fits to the maps of some realisations, if its `Method` reads pixels."""
        chunks = simulator.maps(indices, fixed_sky=fixed_sky)
        return Estimates.joined([self.estimates(maps).of_sets(filled) for maps, filled in chunks])
