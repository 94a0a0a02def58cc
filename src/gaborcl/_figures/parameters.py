"""Forecast ellipses of parameters, over the realisations' fits."""

from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._figures import spectra, style
from gaborcl._io.store import read_arrays
from gaborcl._types import Floats

_MOST_POINTS = 1000
# χ² of two degrees of freedom at 68.3% and 95.4%.
_CONTOURS = (2.30, 6.18)


def _marginal(axes: Any, centre: float, error: float, fits: Floats, look: dict[str, Any]) -> None:
    z = np.linspace(-4, 4, 81)
    axes.plot(centre + error * z, np.exp(-(z**2) / 2) / (error * np.sqrt(2 * np.pi)), **look)
    if len(fits):
        density, edges = np.histogram(fits, centre + error * z[::4])
        density = density / (len(fits) * np.diff(edges))
        axes.stairs(density, edges, fill=True, alpha=0.25, color=look["color"])
    axes.set_yticks([])


def _ellipses(axes: Any, centre: Floats, covariance: Floats, fits: Floats, colour: str) -> None:
    axes.plot(*fits[:_MOST_POINTS].T, ".", color=colour, markersize=3, alpha=0.35, rasterized=True)
    angle = np.linspace(0, 2 * np.pi, 100)
    ring = np.linalg.cholesky(covariance) @ [np.cos(angle), np.sin(angle)]
    for chi2, width in zip(_CONTOURS, (1.8, 1.0), strict=True):
        axes.plot(*centre[:, None] + np.sqrt(chi2) * ring, color=colour, linewidth=width, zorder=3)


def draw(stem: Path, name: str, path: Path) -> None:
    """Draw parameters.npz: each parameter alone, and each pair at 68% and 95%."""
    stored = read_arrays(path)
    measured = np.isfinite(stored["covariance"].diagonal(axis1=1, axis2=2)).all(axis=0)
    shown, count = np.flatnonzero(measured), int(measured.sum())
    with style.figure(stem, (max(7, 1.5 + 2.6 * count), max(5, 1.5 + 2.6 * count))) as figure:
        title = f"{name}: forecast"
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
            for index, covariance in enumerate(stored["covariance"][:, pair[:, None], pair]):
                colour = style.series(index)["color"]
                fits = stored["values"][index][:, pair] if "values" in stored else np.zeros((0, 2))
                fits = fits[np.isfinite(fits).all(axis=1)]
                found = stored["map_values"][index, pair] if "map_values" in stored else None
                if row == column:
                    case = stored["estimator"][index], stored["noise_covariance"][index]
                    look = {"color": colour, "label": spectra.case_label(*case)}
                    _marginal(axes, centre[0], np.sqrt(covariance[0, 0]), fits[:, 0], look)
                    if found is not None:
                        axes.axvline(found[0], color=colour, linestyle="--", label="the map")
                else:
                    _ellipses(axes, centre, covariance, fits, colour)
                    if found is not None:
                        axes.plot(*found, "*", color=colour, markersize=14, markeredgecolor="black")
            axes.axvline(centre[0], color=style.GREY, linewidth=0.8, label="configured value")
            axes.locator_params(axis="x", nbins=4)
            axes.set_xlabel(names[0] if row == count - 1 else "")
            if column < row:
                axes.axhline(centre[1], color=style.GREY, linewidth=0.8)
                axes.set_ylabel(names[1] if column == 0 else "")
                axes.tick_params(labelleft=column == 0)
        style.legend(figure)
