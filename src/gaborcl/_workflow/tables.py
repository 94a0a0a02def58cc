"""How band powers are laid out in an experiment's tables and arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.checks import Findings
from gaborcl._estimators.results.goodness import probability_expected
from gaborcl._io.store import Location, read_arrays
from gaborcl._workflow.cases import Case
from gaborcl._workflow.digest import case_name


def rows(case: Case, bins: BandPowers, **columns: Any) -> dict[str, Any]:
    """A case's rows of a table of bins."""
    return case.columns | {
        "lmin": bins.lmin,
        "lmax": bins.lmax,
        **columns,
        "spectrum": bins.spectrum,
    }


def stacked(results: Mapping[Case, BandPowers], *names: str) -> dict[str, Any]:
    """Attributes as arrays whose first axis runs over the cases, and what names their axes."""
    first = next(iter(results.values()))
    return {
        "estimator": [case.estimator for case in results],
        "noise_covariance": [case.noise for case in results],
        **{name: getattr(first, name) for name in ("lmin", "lmax", "spectrum")},
        **{name: [getattr(result, name) for result in results.values()] for name in names},
    }


def read_forecasts(path: Location) -> dict[Case, BandPowers]:
    """The forecasts in forecast.npz."""
    stored = read_arrays(path)
    cases = map(Case, stored["estimator"].tolist(), stored["noise_covariance"].tolist())
    common = {name: stored[name] for name in ("lmin", "lmax", "spectrum")}
    common |= {"chi2": np.nan, "probability": np.nan, "converged": True}
    own = ("expected", "covariance", "windows", "dof", "noise")
    return {
        case: BandPowers(values=stored["expected"][n], **common, **{x: stored[x][n] for x in own})
        for n, case in enumerate(cases)
    }


def goodness(case: Case, result: BandPowers) -> dict[str, Any]:
    """A row of chi2.csv: χ² of the data about the fit, and of the fit about `expected`."""
    return {
        **case.columns,
        **{name: getattr(result, name) for name in ("converged", "chi2", "dof", "probability")},
        "chi2_expected": result.chi2_expected,
        "dof_expected": len(result.values),
        "probability_expected": probability_expected(result),
    }


def input_labels(spectra: Iterable[str], ells: Iterable[int]) -> dict[str, Any]:
    """The `ell` and `spectrum` of each place on an axis of inputs."""
    ell, spectrum = np.meshgrid(list(ells), list(spectra))
    return {"ell": ell.ravel(), "spectrum": spectrum.ravel()}


def warn(case: Case, sentences: Iterable[str]) -> None:
    """Log failed checks. A warning that starts with a case's name counts against it."""
    for sentence in sentences:
        log.warning("%s: %s", case_name(*case), sentence)


def report_findings(case: Case, findings: Findings) -> None:
    warn(case, findings.failures)
    for sentence in findings.notices:
        log.warning("%s (%s)", sentence, case_name(*case))
