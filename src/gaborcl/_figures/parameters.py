"""Ellipses of parameters, as a map measures them or as forecast, over the realisations' fits."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._figures import spectra, style
from gaborcl._io.store import read_arrays
from gaborcl._types import Floats, Ints

_MOST_POINTS = 1000
# χ² of two degrees of freedom at 68.3% and 95.4%.
_CONTOURS = (2.30, 6.18)


def _marginal(axes: Any, centre: float, error: float, look: dict[str, Any]) -> None:
    z = np.linspace(-4, 4, 81)
    axes.plot(centre + error * z, np.exp(-(z**2) / 2) / (error * np.sqrt(2 * np.pi)), **look)
    axes.set_yticks([])


def _histogram(axes: Any, centre: float, error: float, fits: Floats, colour: str) -> None:
    counts, edges = np.histogram(fits, centre + error * np.linspace(-4, 4, 21))
    axes.stairs(counts / (len(fits) * np.diff(edges)), edges, fill=True, alpha=0.25, color=colour)


def _ellipses(axes: Any, centre: Floats, covariance: Floats, look: dict[str, Any]) -> None:
    angle = np.linspace(0, 2 * np.pi, 100)
    ring = np.linalg.cholesky(covariance) @ [np.cos(angle), np.sin(angle)]
    for chi2, width in zip(_CONTOURS, (1.8, 1.0), strict=True):
        axes.plot(*centre[:, None] + np.sqrt(chi2) * ring, linewidth=width, zorder=3, **look)


def _gaussian(axes: Any, pair: Ints, centre: Floats, covariance: Floats, **look: Any) -> None:
    """A Gaussian in all the parameters, as the `pair` of them shows it: alone if they are one."""
    first, second = pair
    if first == second:
        _marginal(axes, centre[first], np.sqrt(covariance[first, first]), look)
    else:
        _ellipses(axes, centre[pair], covariance[np.ix_(pair, pair)], look)


def _realisations(axes: Any, pair: Ints, stored: Mapping[str, Any], case: int, colour: str) -> None:
    fits = stored["values"][case][:, pair] if "values" in stored else np.zeros((0, 2))
    fits = fits[np.isfinite(fits).all(axis=1)]
    first, second = pair
    if first != second:
        look = {"color": colour, "markersize": 3, "alpha": 0.35, "rasterized": True}
        axes.plot(*fits[:_MOST_POINTS].T, ".", **look)
    elif len(fits):
        error = np.sqrt(stored["covariance"][case, first, first])
        _histogram(axes, stored["fiducial"][first], error, fits[:, 0], colour)


def _case(axes: Any, pair: Ints, stored: Mapping[str, Any], case: int) -> None:
    """One estimator in one panel. Beside a map, its forecast is only for the realisations."""
    colour = style.series(case)["color"]
    label = spectra.case_label(stored["estimator"][case], stored["noise_covariance"][case])
    forecast = stored["fiducial"], stored["covariance"][case]
    _realisations(axes, pair, stored, case, colour)
    if "map_covariance" not in stored:
        _gaussian(axes, pair, *forecast, color=colour, label=label)
        return
    found = stored["map_values"][case]
    measurement = found, stored["map_covariance"][case]
    _gaussian(axes, pair, *measurement, color=colour, label=f"{label}: the map")
    if pair[0] != pair[1]:
        axes.plot(*found[pair], "+", color=colour, markersize=9)
    if "values" in stored:
        _gaussian(axes, pair, *forecast, color=colour, linestyle=":", label=f"{label}: forecast")


def draw(stem: Path, name: str, path: Path) -> None:
    """Draw parameters.npz: each parameter alone, and each pair at 68% and 95%."""
    stored = read_arrays(path)
    if "map_values" in stored and np.isnan(stored["map_values"]).all():
        # They are blind, so the forecast is all there is to show.
        del stored["map_covariance"]
    measured = np.isfinite(stored["covariance"].diagonal(axis1=1, axis2=2)).all(axis=0)
    shown, count = np.flatnonzero(measured), int(measured.sum())
    with style.figure(stem, (max(7, 1.5 + 2.6 * count), max(5, 1.5 + 2.6 * count))) as figure:
        title = f"{name}: {'measured on the map' if 'map_covariance' in stored else 'forecast'}"
        if "values" in stored:
            title += ", over the realisations' fits"
        if not measured.all():
            title += f"\nThe data cannot measure {', '.join(stored['parameter'][~measured])}"
        figure.suptitle(title)
        if not count:
            return
        grid = figure.subplots(count, count, sharex="col", squeeze=False)
        for (row, column), axes in np.ndenumerate(grid):
            if column > row:
                axes.remove()
                continue
            pair = shown[[column, row]]
            centre, names = stored["fiducial"][pair], stored["parameter"][pair]
            for case in range(len(stored["estimator"])):
                _case(axes, pair, stored, case)
            axes.axvline(centre[0], color=style.GREY, linewidth=0.8, label="configured value")
            axes.locator_params(axis="x", nbins=4)
            axes.set_xlabel(names[0] if row == count - 1 else "")
            if column < row:
                axes.axhline(centre[1], color=style.GREY, linewidth=0.8)
                axes.set_ylabel(names[1] if column == 0 else "")
                axes.tick_params(labelleft=column == 0)
        style.legend(figure)
