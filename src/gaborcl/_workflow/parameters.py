"""The tables of parameters, the foregrounds' among them, and of sweeps."""

import json
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gaborcl._config.sweep import Point
from gaborcl._errors import log
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.fit import GlsFit, foreground_warnings
from gaborcl._estimators.results.parameters import LinearFit, Parameters, linear_fit
from gaborcl._estimators.results.posterior import GRID, LIMITS, Posterior, posterior
from gaborcl._io.results import read_results, write_results
from gaborcl._io.store import load, read_arrays, write_arrays
from gaborcl._simulation.random import Stream, generator
from gaborcl._survey.calibration import is_calibration
from gaborcl._survey.cosmology import Derivatives
from gaborcl._types import Floats
from gaborcl._workflow.cases import Case
from gaborcl._workflow.tables import read_forecasts
from gaborcl._workflow.work import Work

if TYPE_CHECKING:
    import pandas as pd


def _summary(found: Posterior | None, count: int) -> tuple[Floats, Floats]:
    """The limits and the densities of so many parameters, or NaN."""
    if found is None:
        return np.full((len(LIMITS), count), np.nan), np.full((2, count, GRID), np.nan)
    return np.array([found.quantile(share) for share in LIMITS.values()]), found.densities()


def _write(
    table: str,
    arrays: str,
    forecasts: Mapping[Case, Parameters],
    realisations: Sequence[Floats],
    maps: Sequence[Parameters],
    posteriors: Sequence[Posterior | None] = (),
) -> None:
    """Each case's forecast, with any values of its `realisations` (sets, parameters), which are NaN
    where a fit failed, and any fit to the `maps` with its posterior.
    """
    parts, stored = [], defaultdict(list)
    for n, (case, forecast) in enumerate(forecasts.items()):
        names = {"parameter": np.array(forecast.names, str), "fiducial": forecast.fiducial}
        columns: dict[str, Any] = {"error_fisher": forecast.errors}
        kept = {"covariance": forecast.covariance}
        if realisations:
            kept["values"] = realisations[n]
            good = realisations[n][np.isfinite(realisations[n]).any(axis=1)]
            columns["mean"] = good.mean(axis=0) if len(good) else np.nan
            columns["error_mc"] = good.std(axis=0, ddof=1) if len(good) > 1 else np.nan
        last = maps[n] if maps else forecast
        if maps:
            columns |= {"value": last.values, "error": last.errors}
            kept |= {"map_values": last.values, "map_covariance": last.covariance}
        if posteriors:
            limits, densities = _summary(posteriors[n], len(last.names))
            columns |= dict(zip(LIMITS, limits, strict=True))
            kept |= {"limits": limits, "posterior": densities}
        problems = [a or b for a, b in zip(forecast.problems, last.problems, strict=True)]
        parts.append(case.columns | names | columns | {"problem": np.array(problems, str)})
        for name, value in (case.columns | kept).items():
            stored[name].append(value)
    write_arrays(arrays, stored | names)
    write_results(table, parts)


def _posterior(fit: LinearFit, forecast: BandPowers, observed: dict[str, Any]) -> Posterior | None:
    """None if a value is blind or a parameter is not measured."""
    if any(fit.problems) or not np.isfinite(observed["values"][fit.used]).all():
        return None
    result = replace(forecast, values=observed["values"], noise_by_map=observed["noise_by_map"])
    # The likelihood follows the CMB by itself, but not the foregrounds.
    if "smooth" in observed:
        result = replace(result, expected=observed["smooth"], covariance=observed["covariance"])
    return posterior(fit, result)


def _prior_shifts(seed: int, sets: int, fit: LinearFit) -> Floats:
    """What each realisation's own priors, drawn about the truth, add to its parameters."""
    if not np.isfinite(fit.widths).any():
        return np.zeros((sets, len(fit.names)))
    draws = generator(seed, Stream.PARAMETER_PRIORS, 0).normal(size=(sets, len(fit.names)))
    return draws @ fit.priors.T


def write_parameters(work: Work, table: str, arrays: str) -> None:
    """Fit the band powers of forecast.npz, and of any estimates.npz or bandpowers.npz."""
    config, derivatives = work.config, load(work.paths.derivatives, Derivatives)
    paths = {Path(path).stem: path for path in work.paths.results}
    found = {stem: read_arrays(path) for stem, path in paths.items() if stem != "forecast"}
    forecasts, realisations, maps, posteriors = {}, [], [], []
    for n, (case, forecast) in enumerate(read_forecasts(paths["forecast"]).items()):
        fit = linear_fit(
            derivatives,
            expected=forecast.expected,
            covariance=forecast.covariance,
            windows=forecast.windows,
            used=~np.isin(forecast.spectrum, config.unfitted_spectra),
            priors=config.priors,
        )
        forecasts[case] = fit.parameters(forecast.expected, forecast.covariance)
        if study := found.get("estimates"):
            converged = study["converged"][n].astype(bool)
            values = fit.values(study["values"][n]) + _prior_shifts(work.seed, len(converged), fit)
            realisations.append(np.where(converged[:, None], values, np.nan))
        if observed := found.get("bandpowers"):
            names = ("values", "covariance", "noise_by_map", "smooth")
            own = {name: observed[name][n] for name in names if name in observed}
            maps.append(fit.parameters(own["values"], own["covariance"]))
            posteriors.append(_posterior(fit, forecast, own))
        for name, problem in zip(derivatives.names, fit.problems, strict=True):
            if problem:
                log.warning(
                    "The parameter %s %s, so %s gives it no value. Fit fewer parameters, or more "
                    "bins and spectra.",
                    *(name, problem, case.estimator),
                )
    _write(table, arrays, forecasts, realisations, maps, posteriors)


def write_nuisance(work: Work, table: str, arrays: str, *, of_calibration: bool) -> None:
    """The joint fit's parameters: those of the calibration, or else of the foregrounds."""
    forecasts, realisations, maps = {}, [], []
    for case in work.cases:
        every = work.configured(case).parameters
        chosen = np.array([is_calibration(name) == of_calibration for name in every.names], bool)
        forecasts[case] = every.only(chosen)
        if work.config.realisations:
            fits = work.fits(case)
            values = fits.values[:, fits.values.shape[1] - len(chosen) :][:, chosen]
            realisations.append(np.where(fits.converged[:, None], values, np.nan))
        if work.config.observed:
            maps.append(work.map_fit(case, GlsFit).parameters.only(chosen))
    for sentence in foreground_warnings(*forecasts.values(), *maps):
        log.warning("%s", sentence)
    _write(table, arrays, forecasts, realisations, maps)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def _swept(point: Point, results: Container[str]) -> dict[str, Any]:
    """A point's cells. Keys such as lmax are also the names of columns of the `results`."""
    return {f"sweep.{k}" if k in results else k: _cell(v) for k, v in point.values.items()}


def write_sweep(table: str, points: Sequence[Point], files: Sequence[str]) -> None:
    """The points' tables in one, after a column for each swept key."""
    parts = []
    for point, path in zip(points, files, strict=True):
        columns = {name: column.to_numpy() for name, column in read_results(path).items()}
        parts.append(_swept(point, columns) | columns | {"experiment": point.name})
    write_results(table, parts)


def read_sweep(path: str, points: Sequence[Point]) -> "pd.DataFrame":
    """A table that `write_sweep` wrote. The swept values are taken from the points, since a CSV
    file cannot say that 093 or nan is text.
    """
    table = read_results(path)
    results = table.columns[len(points[0].values) :]
    swept = {point.name: _swept(point, results) for point in points}
    for column in swept[points[0].name]:
        table[column] = [swept[name][column] for name in table["experiment"]]
    return table
