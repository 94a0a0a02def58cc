"""Reading what `Sources` planned."""

from typing import Any

import numpy as np

from gaborcl._config.experiment import ANALYTIC
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.results.band_powers import Estimates
from gaborcl._estimators.results.statistics import Statistics, statistics
from gaborcl._io.store import load, read_arrays
from gaborcl._types import Floats
from gaborcl._workflow.work import joined_fits

Arrays = dict[str, Any]
# Work files by name, nested as `Sources` gives them.
Paths = dict[str, Any]


def skewness(samples: Floats) -> Floats:
    """Along the first axis."""
    centred = samples - samples.mean(axis=0)
    return (centred**3).mean(axis=0) / centred.std(axis=0) ** 3


def relative_moments(values: Floats) -> Floats:
    """⟨D_b D_b′⟩/⟨D_b⟩⟨D_b′⟩ − 1 of fits (sets, bins)."""
    return np.atleast_2d(np.cov(values / values.mean(axis=0), rowvar=False, bias=True))


class StoredExperiment:
    """An experiment's `forecast`, as `measure.studies.forecast` stored it, and its fits."""

    def __init__(self, paths: dict[str, Any]) -> None:
        self._paths = paths
        self.forecast = read_arrays(paths["forecast"])
        self.edges = self.forecast["edges"]
        self.centres = (self.edges[:-1] + self.edges[1:] - 1) / 2
        self.lmax = len(self.forecast["dl"]) - 1

    @property
    def simulations(self) -> list[str]:
        """The fewest and the most noise simulations."""
        counts = sorted({*self._paths["estimates"]["likelihood"]} - {ANALYTIC}, key=int)
        return [counts[0], counts[-1]]

    @property
    def unit_snr(self) -> int:
        """The input beyond which the noise stays above the signal."""
        above = np.flatnonzero(self.forecast["signal"] >= self.forecast["noise"])
        return int(self.forecast["ells"][above.max(initial=0)])

    def fits(self, estimator: str, noise: str = ANALYTIC) -> Estimates:
        """Those of gls are values alone, which need no probes."""
        paths = self._paths["estimates"][estimator][noise]
        if estimator != "gls":
            return joined_fits(paths)
        data = np.concatenate([load(path, np.ndarray) for path in paths["data"]])
        values = load(paths["weights"], Weights).values(data)
        unknown = np.full(len(values), np.nan)
        return Estimates(values, values * np.nan, unknown, unknown, np.ones(len(values), bool))

    def values(self, estimator: str) -> Floats:
        """The fits that converged: (sets, bins)."""
        fits = self.fits(estimator)
        return fits.values[fits.converged]

    def statistics(self, estimator: str, noise: str = ANALYTIC) -> Statistics:
        return statistics(self.fits(estimator, noise), self.forecast["expected"])

    def sky(self) -> tuple[Floats, Floats]:
        """The first sky's noiseless pseudo-spectrum as D_ℓ: at the inputs, and binned."""
        dl, ells = read_arrays(self._paths["sky"])["dl"], self.forecast["ells"]
        total, count = (np.histogram(ells, self.edges - 0.5, weights=w)[0] for w in (dl, None))
        return dl, total / np.where(count, count, np.nan)
