"""The tables of parameters and of sweeps."""

import json
from collections.abc import Container, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gaborcl._config.sweep import Point
from gaborcl._errors import log
from gaborcl._estimators.results.parameters import linear_fit
from gaborcl._io.results import read_results, write_results
from gaborcl._io.store import read_arrays, write_arrays
from gaborcl._survey.cosmology import Derivatives

if TYPE_CHECKING:
    import pandas as pd


def write_parameters(
    table: str, arrays: str, derivatives: Derivatives, files: Sequence[str]
) -> None:
    """Fit the band powers in `files`: forecast.npz, and any estimates.npz or bandpowers.npz."""
    found = {Path(path).stem: read_arrays(path) for path in files}
    forecast, parts, stored = found["forecast"], [], []
    for case, estimator in enumerate(forecast["estimator"]):
        moments = {name: forecast[name][case] for name in ("expected", "covariance", "windows")}
        fit = linear_fit(derivatives, **moments)
        kept = {"covariance": fit.covariance(moments["covariance"])}
        part = {
            "estimator": estimator,
            "noise_covariance": forecast["noise_covariance"][case],
            "parameter": derivatives.names,
            "fiducial": derivatives.fiducial,
            "error_fisher": np.sqrt(kept["covariance"].diagonal()),
        }
        if study := found.get("estimates"):
            converged = study["converged"][case].astype(bool)
            kept["values"] = np.where(converged[:, None], fit.values(study["values"][case]), np.nan)
            good = kept["values"][converged]
            part["mean"] = good.mean(axis=0) if len(good) else np.nan
            part["error_mc"] = good.std(axis=0, ddof=1) if len(good) > 1 else np.nan
        if observed := found.get("bandpowers"):
            part["value"] = kept["map_values"] = fit.values(observed["values"][case])
            kept["map_covariance"] = fit.covariance(observed["covariance"][case])
            part["error"] = np.sqrt(kept["map_covariance"].diagonal())
        for name, problem in zip(derivatives.names, fit.problems, strict=True):
            if problem:
                log.warning(
                    "The parameter %s %s, so %s gives it no value. Fit fewer parameters, or more "
                    "bins and spectra.",
                    name,
                    problem,
                    estimator,
                )
        parts.append(part | {"problem": fit.problems})
        stored.append(kept)
    write_arrays(
        arrays,
        {name: forecast[name] for name in ("estimator", "noise_covariance")}
        | {"parameter": derivatives.names, "fiducial": derivatives.fiducial}
        | {name: [kept[name] for kept in stored] for name in stored[0]},
    )
    write_results(table, parts)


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
