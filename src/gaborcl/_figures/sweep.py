"""Errors against the keys of a sweep."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd

from gaborcl._figures import spectra, style

_DASHES = ("-", "--", ":", "-.")


def _labels(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """Each row's values of the keys, and its case if there are several."""
    cases = list(map(spectra.case_label, table.estimator, table.noise_covariance))
    parts = [[f"{key} = {value}" for value in table[key]] for key in keys]
    parts += [cases] if len(set(cases)) > 1 or not keys else []
    # A dollar sign would start mathematics.
    return [", ".join(row).replace("$", r"\$") for row in zip(*parts, strict=True)]


def _band_errors(stem: Path, name: str, table: pd.DataFrame, keys: Sequence[str]) -> None:
    """Each spectrum's errors against ℓ: a colour for each value of the first key."""
    rest = _labels(table, keys[1:])
    table = table.assign(along=table[keys[0]].astype(str), rest=rest)
    steps, others = list(table.along.unique()), list(dict.fromkeys(rest))
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(steps)))
    with style.figure(stem) as figure:
        for part, (axes,) in spectra.panels(figure, f"{name}: forecast errors", table):
            for (step, other), rows in part.groupby(["along", "rest"], sort=False):
                look = {"color": colours[steps.index(step)]}
                look["linestyle"] = _DASHES[others.index(other) % len(_DASHES)]
                axes.plot((rows.lmin + rows.lmax) / 2, rows.error_fisher, marker=".", **look)
            for step, colour in zip(steps, colours, strict=True):
                axes.plot([], color=colour, label=f"{keys[0]} = {step}".replace("$", r"\$"))
            for index, other in enumerate(others if len(others) > 1 else []):
                axes.plot([], color=style.GREY, ls=_DASHES[index % len(_DASHES)], label=other)
            axes.set_ylabel("Error on D [µK²]")
            style.log_scale(axes)


def _parameter_errors(stem: Path, name: str, table: pd.DataFrame, keys: Sequence[str]) -> None:
    """Each parameter's error against the first key, with a line for each value of the others."""
    table = table.assign(rest=_labels(table, keys[1:]))
    along = table[keys[0]]
    if not pd.api.types.is_numeric_dtype(along) or pd.api.types.is_bool_dtype(along):
        table[keys[0]] = [str(value).replace("$", r"\$") for value in along]
    groups = table.groupby("parameter", sort=False)
    size = (max(8.5, 5 * len(groups)), 4.8)
    with style.figure(stem, size) as figure:
        row = figure.subplots(1, len(groups), squeeze=False)[0]
        for axes, (parameter, part) in zip(row, groups, strict=True):
            for index, (label, rows) in enumerate(part.groupby("rest", sort=False)):
                if pd.api.types.is_numeric_dtype(rows[keys[0]]):
                    rows = rows.sort_values(keys[0])
                axes.plot(rows[keys[0]], rows.error_fisher, label=label, **style.series(index))
            axes.set(xlabel=keys[0], ylabel=f"σ({parameter})", ylim=(0, None))
        figure.suptitle(f"{name}: forecast errors")
        style.legend(figure)


def draw(stem: Path, name: str, table: pd.DataFrame, keys: Sequence[str]) -> None:
    """Draw sweep.csv or sweep_parameters.csv against the swept `keys`."""
    columns = [f"sweep.{key}" if f"sweep.{key}" in table else key for key in keys]
    # A key that was swept to null is absent at that point.
    table = table.assign(
        **{c: table[c].astype(object).fillna("none") for c in columns if table[c].isna().any()}
    )
    (_parameter_errors if "parameter" in table else _band_errors)(stem, name, table, columns)
