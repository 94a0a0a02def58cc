"""Figures of band powers and their errors, from an experiment's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from gaborcl._core.bands import dl_per_cl
from gaborcl._core.linalg import unit_diagonal
from gaborcl._figures import style
from gaborcl._types import Floats


def cases(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Any, dict[str, Any]]]:
    """Each case's rows, its bins' centres (set apart from other cases'), and its look."""
    groups = table.groupby(["estimator", "noise_covariance"], sort=False)
    for index, ((estimator, noise), rows) in enumerate(groups):
        label = estimator if str(noise) == "analytic" else f"{estimator}, {noise} noise simulations"
        shift = (index - (len(groups) - 1) / 2) * min(0.22, 0.7 / len(groups))
        ell = (rows.lmin + rows.lmax) / 2 + shift * (rows.lmax - rows.lmin + 1)
        yield rows, ell, {"label": label, **style.series(index)}


def band_powers(figure: Figure, title: str, table: pd.DataFrame, cl: Floats) -> None:
    """Columns `value` and `error` over the configured spectrum, with their pulls below."""
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    ell = np.arange(2, min(len(cl), int(1.03 * table.lmax.max()) + 1))
    spectrum = (cl * dl_per_cl(len(cl) - 1))[ell]
    top.plot(ell, spectrum, color=style.GREY, linewidth=1.3, label="configured spectrum")
    first = next(cases(table))[0]
    top.hlines(
        first.expected,
        first.lmin,
        first.lmax + 1,
        color="black",
        linewidth=1,
        label="seen through the windows",
    )
    for rows, centre, look in cases(table):
        top.errorbar(centre, rows.value, rows.error, linestyle="none", linewidth=1.4, **look)
        bottom.plot(centre, (rows.value - rows.expected) / rows.error, linestyle="none", **look)
    # Bins where noise swamps the sky must not flatten the rest.
    low, high = top.get_ylim()
    top.set(
        ylim=(
            max(low, -0.5 * spectrum.max()),
            min(high, 2 * spectrum.max() + 2 * max(0, first.value.median() - spectrum.max())),
        ),
        ylabel=style.D_ELL,
        title=title,
    )
    top.legend()
    bottom.axhspan(-1, 1, color=style.LIGHT_GREY, zorder=0)
    reach = max(3.2, *np.abs(bottom.get_ylim()))
    bottom.set(xlabel=style.ELL, ylabel="Pull [σ]", ylim=(-reach, reach), xlim=(0, ell[-1]))


def bias(figure: Figure, title: str, summary: pd.DataFrame) -> None:
    axes = figure.subplots()
    noise = 2 / np.sqrt(summary.realisations.iloc[0])
    axes.axhspan(-noise, noise, color=style.LIGHT_GREY, label="±2 × Monte Carlo uncertainty")
    axes.axhline(0, color=style.GREY, linewidth=1)
    for rows, centre, look in cases(summary):
        axes.plot(centre, rows.bias_sigma, linewidth=1, **look)
    reach = max(0.2, 1.5 * max(np.abs(axes.get_ylim())))
    axes.set(
        xlabel=style.ELL, ylabel="(mean − expected) / scatter", title=title, ylim=(-reach, reach)
    )
    axes.legend(loc="upper right")


def errors(figure: Figure, title: str, table: pd.DataFrame) -> None:
    """Fisher errors with the Knox-type error, the bound and any Monte Carlo errors."""
    simulated = "error_mc" in table
    top, *rest = figure.subplots(
        1 + simulated, sharex=True, squeeze=False, height_ratios=[2, 1][: 1 + simulated]
    )[:, 0]
    for rows, centre, look in cases(table):
        middle = (rows.lmin + rows.lmax) / 2
        top.plot(middle, rows.error_fisher, color=look["color"], label=f"Fisher, {look['label']}")
        if simulated:
            top.plot(
                middle,
                rows.error_mc,
                linestyle="none",
                **look | {"label": f"Monte Carlo, {look['label']}"},
            )
            rest[0].plot(centre, rows.error_mc / rows.error_fisher, linewidth=1, **look)
    top.plot(middle, rows.error_knox, color=style.GREY, linestyle=":", label="Knox-type formula")
    if rows.error_bound.notna().any():
        top.plot(middle, rows.error_bound, color="black", linestyle="--", label="Cramér–Rao bound")
    top.set(yscale="log", ylabel="Error on the band power [µK²]", title=title)
    top.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    top.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    figure.legend(
        *top.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2 if len(top.lines) > 6 else 3,
    )
    if simulated:
        noise = 2 / np.sqrt(2 * rows.realisations.iloc[0])
        rest[0].axhspan(1 - noise, 1 + noise, color=style.LIGHT_GREY)
        rest[0].axhline(1, color=style.GREY, linewidth=1)
        rest[0].set(ylabel="Monte Carlo\n/ Fisher")
    figure.axes[-1].set_xlabel(style.ELL)


def noise_covariance(figure: Figure, title: str, summary: pd.DataFrame) -> None:
    """Monte Carlo errors with each noise covariance over those with the best, on the same skies."""
    axes = figure.subplots()
    best = max(summary.noise_covariance, key=lambda n: np.inf if n == "analytic" else int(n))
    reference = summary[summary.noise_covariance == best]
    for rows, centre, look in cases(summary[summary.noise_covariance != best]):
        errors = reference[reference.estimator == rows.estimator.iloc[0]].error_mc.to_numpy()
        axes.plot(centre, rows.error_mc / errors, linewidth=1, **look)
    axes.axhline(1, color=style.GREY, linewidth=1)
    against = "analytic noise" if best == "analytic" else f"{best} simulations"
    axes.set(xlabel=style.ELL, ylabel=f"Scatter / scatter with {against}", title=title)
    axes.legend()


def correlation(figure: Figure, title: str, edges: Floats, matrices: dict[str, Floats]) -> None:
    """The off-diagonal correlation of each named covariance matrix."""
    shown = {
        name: np.where(np.eye(len(m)), np.nan, unit_diagonal(m)[0]) for name, m in matrices.items()
    }
    reach = max(0.1, *(np.nan_to_num(np.abs(matrix)).max() for matrix in shown.values()))
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, (name, matrix) in zip(panels, shown.items(), strict=True):
        mesh = axes.pcolormesh(edges, edges, matrix, cmap=style.DIVERGING, vmin=-reach, vmax=reach)
        axes.set(xlabel=style.ELL, title=name, aspect="equal", facecolor=style.GREY)
    panels[0].set_ylabel(style.ELL)
    figure.colorbar(mesh, ax=panels, label="Correlation (diagonal left out)", shrink=0.85)
    figure.suptitle(title)
