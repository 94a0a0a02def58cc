"""Figures of the experiments in `compare`, first their errors over their Cramér–Rao bounds."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from gaborcl._errors import InputError
from gaborcl._figures import noise_simulations, spectra, style
from gaborcl._io.results import read_results


def _with_bounds(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """By their labels. One with no bound, such as a filtered survey, is held to that of the first,
    if they have the same bins.
    """
    (first_name, first), *_ = tables.items()
    bins = ["spectrum", "lmin", "lmax"]
    bounds, found = first.groupby(bins).error_bound.first(), {}
    for name, table in tables.items():
        if table.error_bound.notna().any():
            found[name] = table
            continue
        borrowed = bounds.reindex(pd.MultiIndex.from_frame(table[bins])).to_numpy()
        if pd.isna(borrowed).any():
            raise InputError(
                f"{name} has no Cramér–Rao bound. Set its error_bound to true, or list first in "
                "compare an experiment with a bound and the same bins."
            )
        found[f"{name} (bound of {first_name})"] = table.assign(error_bound=borrowed)
    return found


def _series(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of each estimator with its first noise covariance, and their label."""
    first = table.groupby("estimator").noise_covariance.transform("first")
    table = table[table.noise_covariance == first]
    return table.assign(
        label=f"{name}, " + table.estimator if table.estimator.nunique() > 1 else name
    )


def draw(stem: Path, tables: Mapping[str, Path | str]) -> None:
    """Draw the named experiments' summary.csv or forecast.csv."""
    bounded = _with_bounds({name: read_results(path) for name, path in tables.items()})
    table = pd.concat([_series(name, one) for name, one in bounded.items()])
    # TE, TB and EB follow from the others.
    table = table[table.spectrum.isin(["TT", "EE", "BB"])]
    labels = list(table.label.unique())
    title = "Forecast errors"
    if "error_mc" in table:
        title += " (lines) and Monte Carlo scatter (points)"
    with style.figure(stem) as figure:
        for part, (axes,) in spectra.panels(figure, title, table):
            for label, rows in part.groupby("label", sort=False):
                spectra.over_bound(axes, rows, {"label": label} | style.series(labels.index(label)))
            spectra.mark_bound(axes, "Error / Cramér–Rao bound")


FIGURES = {"error_over_bound": draw, "noise_simulations": noise_simulations.draw}
