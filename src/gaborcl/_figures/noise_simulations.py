"""How far the quoted errors are from the true ones, against the number of noise simulations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from gaborcl._config.experiment import ANALYTIC
from gaborcl._figures import style
from gaborcl._io.results import read_results

_BIN = ["estimator", "spectrum", "lmin"]


def _departures(name: str, path: Path) -> pd.DataFrame:
    """Each bin's `percent` between its quoted error and the truth that it is held `against`: the
    analytic error if there is one, and else the scatter. `chance` is that truth's own uncertainty.
    """
    table = read_results(path)
    analytic = table.noise_covariance == ANALYTIC
    rows = table[~analytic]
    if analytic.any():
        exact = table[analytic].set_index(_BIN).error_fisher.rename("truth")
        rows = rows.join(exact, on=_BIN).assign(against="the analytic errors", chance=0.0)
    else:
        count = rows.realisations.max()
        rows = rows.assign(
            truth=rows.error_mc,
            against=f"the scatter of {count} realisations",
            chance=100 / np.sqrt(2 * count),
        )
    return rows.assign(
        label=f"{name}, " + rows.estimator if rows.estimator.nunique() > 1 else name,
        simulations=rows.noise_covariance.astype(int),
        percent=100 * (rows.error_fisher / rows.truth - 1).abs(),
    )


def _panel(axes: Any, table: pd.DataFrame, labels: list[str]) -> None:
    for label, rows in table.groupby("label", sort=False):
        percent, look = rows.groupby("simulations").percent, style.series(labels.index(label))
        axes.plot(percent.agg(lambda x: np.sqrt((x**2).mean())), label=label, **look)
        axes.plot(percent.max(), linestyle=":", linewidth=1.3, fillstyle="none", **look)
    if chance := table.chance.max():
        axes.axhline(chance, color=style.GREY, linestyle="--", label="chance in the scatter, rms")
    axes.set(xscale="log", yscale="log", xlabel="Noise simulations")
    axes.grid(color=style.LIGHT_GREY)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(
            major_locator=LogLocator(subs=(1, 3)),
            major_formatter=StrMethodFormatter("{x:g}"),
            minor_locator=NullLocator(),
        )


def draw(stem: Path, tables: Mapping[str, Path | str]) -> None:
    """Draw the named experiments' summary.csv or forecast.csv, with a panel for each truth."""
    table = pd.concat([_departures(name, Path(path)) for name, path in tables.items()])
    labels, truths = list(table.label.unique()), table.groupby("against", sort=False)
    with style.figure(stem, (4 + 4 * len(truths), 5.2)) as figure:
        (row,) = figure.subplots(1, len(truths), sharex=True, sharey=True, squeeze=False)
        for axes, (against, rows) in zip(row, truths, strict=True):
            _panel(axes, rows, labels)
            axes.set_title(f"Against {against}")
        row[0].set_ylabel("|Quoted error / true − 1|  [%]")
        figure.suptitle("Accuracy of the errors: rms over the bins (solid) and worst bin (dotted)")
        style.legend(figure)
