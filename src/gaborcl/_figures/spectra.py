"""Figures of band powers and their errors, from an experiment's tables. A spectrum is a panel."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gaborcl._figures import style
from gaborcl._moments.linalg import unit_diagonal
from gaborcl._survey.bands import dl_per_cl
from gaborcl._types import Floats

_ACROSS = 3


def case_label(estimator: str, noise: str) -> str:
    return estimator if noise == "analytic" else f"{estimator}, {noise} noise simulations"


def cases(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Any, dict[str, Any]]]:
    """Each case's rows, its bins' centres (set apart from other cases'), and its look."""
    groups = table.groupby(["estimator", "noise_covariance"], sort=False)
    for index, (case, rows) in enumerate(groups):
        shift = (index - (len(groups) - 1) / 2) * min(0.22, 0.7 / len(groups))
        ell = (rows.lmin + rows.lmax) / 2 + shift * (rows.lmax - rows.lmin + 1)
        yield rows, ell, {"label": case_label(*case), **style.series(index)}


def panels(
    figure: Figure, title: str, table: pd.DataFrame, heights: Sequence[float] = (1,)
) -> Iterator[tuple[pd.DataFrame, Any]]:
    """Each spectrum's rows, and its stack of axes with the given relative heights."""
    groups = table.groupby("spectrum", sort=False)
    down, across = -(-len(groups) // _ACROSS), min(len(groups), _ACROSS)
    height = (4.2 if len(groups) == 1 else 3.0) + 1.1 * (len(heights) - 1)
    figure.set_size_inches(5 + 3.4 * across, 1.2 + height * down)
    grid = figure.subplots(
        down * len(heights), across, sharex=True, squeeze=False, height_ratios=[*heights] * down
    )
    stacks = grid.reshape(down, len(heights), across).transpose(0, 2, 1).reshape(-1, len(heights))
    for (name, rows), stack in zip(groups, stacks, strict=False):
        if len(groups) > 1:
            stack[0].set_title(name)
        yield rows, stack
    for axes in stacks[len(groups) :].flat:
        axes.set_visible(False)
    for axes in grid[:, 1:].flat:
        axes.set_ylabel("")
    for axes in grid[-1]:
        axes.set_xlabel(style.ELL)
    figure.suptitle(title)
    style.legend(figure)


def band_powers(figure: Figure, title: str, table: pd.DataFrame, cl: Floats) -> None:
    """Columns `value` and `error` over the configured spectra `cl`, with their pulls below."""
    ell = np.arange(2, min(cl.shape[1], int(1.03 * table.lmax.max()) + 1))
    curves = iter((cl * dl_per_cl(cl.shape[1] - 1))[:, ell])
    for part, (top, bottom) in panels(figure, title, table, (3, 1)):
        curve, first = next(curves), next(cases(part))[0]
        top.plot(ell, curve, color=style.GREY, linewidth=1.3, label="configured spectrum")
        seen = {"color": "black", "linewidth": 1, "label": "seen through the windows"}
        top.hlines(first.expected, first.lmin, first.lmax + 1, **seen)
        for rows, centre, look in cases(part):
            top.errorbar(centre, rows.value, rows.error, linestyle="none", linewidth=1.4, **look)
            pulls = (rows.value - rows.expected) / rows.error
            bottom.plot(centre, pulls, linestyle="none", **look | {"label": None})
        # Bins where noise swamps the sky must not flatten the rest.
        sizes = [np.abs(curve).max(), first.value.abs().median(), 2 * first.error.median()]
        reach = 2 * np.nanmax(sizes) or 1
        if first.value.isna().all():
            why = "blind" if first.error.notna().any() else "not fitted"
            top.set_title(f"{first.spectrum.iloc[0]}: {why}")
        low, high = top.get_ylim()
        floor = -reach if curve.min() < 0 or not curve.any() else -reach / 4
        top.set(ylim=(max(low, floor), min(high, reach)), ylabel="Band power D [µK²]")
        bottom.axhspan(-1, 1, color=style.LIGHT_GREY, zorder=0)
        reach = max(3.2, *np.abs(bottom.get_ylim()))
        bottom.set(ylabel="Pull [σ]", ylim=(-reach, reach), xlim=(0, ell[-1]))


def bias(figure: Figure, title: str, summary: pd.DataFrame) -> None:
    noise = 2 / np.sqrt(summary.realisations.iloc[0])
    for part, (axes,) in panels(figure, title, summary):
        axes.axhspan(-noise, noise, color=style.LIGHT_GREY, label="±2 × Monte Carlo uncertainty")
        axes.axhline(0, color=style.GREY, linewidth=1)
        for rows, centre, look in cases(part):
            axes.plot(centre, rows.bias_sigma, linewidth=1, **look)
        reach = max(0.2, 1.5 * max(np.abs(axes.get_ylim())))
        axes.set(ylabel="(mean − expected) / scatter", ylim=(-reach, reach))


def over_bound(axes: Any, rows: pd.DataFrame, look: dict[str, Any]) -> None:
    """One case's forecast over the Cramér–Rao bound as a line, and its scatter as points."""
    ell, simulated = (rows.lmin + rows.lmax) / 2, "error_mc" in rows and rows.error_mc.notna().any()
    line = look | {"marker": "", "label": None} if simulated else look | {"markersize": 3}
    axes.plot(ell, rows.error_fisher / rows.error_bound, **line)
    if simulated:
        axes.plot(ell, rows.error_mc / rows.error_bound, linestyle="none", **look)


def mark_bound(axes: Any, label: str) -> None:
    axes.axhline(1, color="black", linestyle="--", linewidth=1.2, label="Cramér–Rao bound")
    axes.set_ylabel(label)
    if axes.get_ylim()[1] > 3:
        style.log_scale(axes)


def errors(figure: Figure, title: str, table: pd.DataFrame) -> None:
    """Fisher and Knox-type errors, and where there are any, Monte Carlo errors and the bound."""
    simulated, bounded = "error_mc" in table, bool(table.error_bound.notna().any())
    for part, (top, *rest) in panels(figure, title, table, [2] + [1] * (simulated + bounded)):
        for rows, centre, look in cases(part):
            middle, plain = (rows.lmin + rows.lmax) / 2, look | {"label": None}
            top.plot(
                middle, rows.error_fisher, color=look["color"], label=f"Fisher, {look['label']}"
            )
            if simulated:
                dots = look | {"label": f"Monte Carlo, {look['label']}", "linestyle": "none"}
                top.plot(middle, rows.error_mc, **dots)
                rest[0].plot(centre, rows.error_mc / rows.error_fisher, linewidth=1, **plain)
            if bounded:
                over_bound(rest[-1], rows, plain)
        if rows.error_knox.notna().any():
            top.plot(middle, rows.error_knox, ":", color=style.GREY, label="Knox-type formula")
        if bounded:
            top.plot(middle, rows.error_bound, "--", color="black", label="Cramér–Rao bound")
            mark_bound(rest[-1], "Error\n/ bound")
        if simulated:
            noise = 2 / np.sqrt(2 * rows.realisations.iloc[0])
            rest[0].axhspan(1 - noise, 1 + noise, color=style.LIGHT_GREY)
            rest[0].axhline(1, color=style.GREY, linewidth=1)
            rest[0].set(ylabel="Monte Carlo\n/ Fisher")
        top.set_ylabel("Error on D [µK²]")
        style.log_scale(top)


def noise_covariance(figure: Figure, title: str, summary: pd.DataFrame) -> None:
    """Monte Carlo errors with each noise covariance over those with the best, on the same skies."""
    best = max(summary.noise_covariance, key=lambda n: np.inf if n == "analytic" else int(n))
    against = "analytic noise" if best == "analytic" else f"{best} simulations"
    for part, (axes,) in panels(figure, title, summary):
        reference = part[part.noise_covariance == best]
        for rows, centre, look in cases(part[part.noise_covariance != best]):
            errors = reference[reference.estimator == rows.estimator.iloc[0]].error_mc.to_numpy()
            axes.plot(centre, rows.error_mc / errors, linewidth=1, **look)
        axes.axhline(1, color=style.GREY, linewidth=1)
        axes.set(ylabel=f"Scatter / scatter with {against}")


def bin_axis(axis: Any, rows: pd.DataFrame) -> Floats:
    """Label an axis that runs over the bins in `rows`, and return their edges on it."""
    names = rows.spectrum.unique()
    if len(names) == 1:
        axis.set_label_text(style.ELL)
        return np.append(rows.lmin, rows.lmax.max() + 1)
    axis.set_ticks(np.arange(len(names)) + 0.5, names)
    axis.set_tick_params(length=0)
    axis.set_label_text(f"Bins, from ℓ = {rows.lmin.min()} to {rows.lmax.max()} in each spectrum")
    return np.linspace(0, len(names), len(rows) + 1)


def correlation(
    figure: Figure, title: str, rows: pd.DataFrame, matrices: dict[str, Floats]
) -> None:
    """The off-diagonal correlation of each named covariance of the bins in `rows`."""
    shown = {
        name: np.where(np.eye(len(m)), np.nan, unit_diagonal(m)[0]) for name, m in matrices.items()
    }
    reach = max(0.1, *(np.nan_to_num(np.abs(matrix)).max() for matrix in shown.values()))
    figure.set_size_inches(2 + 4.5 * len(shown), 5)
    row = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    look = {"cmap": style.DIVERGING, "vmin": -reach, "vmax": reach, "rasterized": len(rows) > 30}
    for axes, (name, matrix) in zip(row, shown.items(), strict=True):
        edges = bin_axis(axes.xaxis, rows)
        mesh = axes.pcolormesh(edges, edges, matrix, **look)
        axes.set(title=name, aspect="equal", facecolor=style.GREY)
    bin_axis(row[0].yaxis, rows)
    figure.colorbar(mesh, ax=row, label="Correlation (diagonal left out)", shrink=0.85)
    figure.suptitle(title)
