"""Each parameter's posterior, with its interval or its upper limit."""

from pathlib import Path

import numpy as np

from gaborcl._figures import spectra, style
from gaborcl._io.store import read_arrays

_ACROSS = 3


def draw(stem: Path, name: str, path: Path) -> None:
    """From parameters.npz."""
    stored = read_arrays(path)
    names = stored["parameter"]
    down, across = -(-len(names) // _ACROSS), min(len(names), _ACROSS)
    with style.figure(stem, (max(7, 4.4 * across), 1.4 + 3.2 * down)) as figure:
        for number, parameter in enumerate(names):
            axes = figure.add_subplot(down, across, number + 1)
            for case, (grids, densities) in enumerate(stored["posterior"]):
                label = spectra.case_label(
                    stored["estimator"][case], stored["noise_covariance"][case]
                )
                grid, density = grids[number], densities[number]
                colour = style.series(case)["color"]
                axes.plot(grid, density, color=colour, label=label)
                lower, upper, limit = stored["limits"][case, :, number]
                inside = grid <= limit if parameter == "r" else (grid >= lower) & (grid <= upper)
                axes.fill_between(grid, density, where=inside, color=colour, alpha=0.2, linewidth=0)
                if case == 0 and np.isfinite(limit):
                    said = f"r < {limit:#.2g} at 95%"
                    axes.set_title(
                        said if parameter == "r" else f"{lower:.4g} to {upper:.4g} at 68%"
                    )
            axes.axvline(
                stored["fiducial"][number],
                color=style.GREY,
                linewidth=0.8,
                label="configured value",
            )
            axes.set(xlabel=parameter, yticks=[], ylim=(0, None))
            axes.locator_params(axis="x", nbins=5)
        figure.suptitle(f"{name}: the posterior")
        style.legend(figure)
