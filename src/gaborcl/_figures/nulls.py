"""The null spectra in units of their errors, and the distribution of the tests' probabilities."""

from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._figures import style
from gaborcl._io.results import read_results
from gaborcl._io.store import read_arrays

_ACROSS = 3


def _spectrum(axes: Any, arrays: dict[str, Any], spectrum: int) -> None:
    channels = list(dict.fromkeys(arrays["channel"]))
    centres, widths = (arrays["lmin"] + arrays["lmax"]) / 2, arrays["lmax"] + 1 - arrays["lmin"]
    pulls = arrays["values"][:, spectrum] / arrays["errors"][:, spectrum]
    for index, channel in enumerate(channels):
        own = pulls[arrays["channel"] == channel]
        ell = centres + 0.6 * widths * ((index + 0.5) / len(channels) - 0.5)
        look = style.series(index) | {"linestyle": "none", "markersize": 3.5, "label": channel}
        axes.plot(np.tile(ell, len(own)), own.ravel(), **look)
    axes.axhspan(-2, 2, color=style.LIGHT_GREY, zorder=0, label="±2σ")
    reach = max(4.0, 1.1 * np.abs(pulls).max())
    axes.set(title=arrays["spectrum"][spectrum], ylim=(-reach, reach), xlabel=style.ELL)
    axes.set_ylabel("Null spectrum [σ]")


def _probabilities(axes: Any, table: Any) -> None:
    is_between = table.test == "residuals"
    for label, rows, colour in (
        ("within a channel", table[~is_between], "black"),
        ("between channels", table[is_between], style.GREY),
    ):
        ordered = np.sort(rows.probability.dropna())
        if len(ordered):
            shares = np.arange(len(ordered) + 2).clip(max=len(ordered)) / len(ordered)
            dashes = "-" if colour == "black" else "--"
            axes.step([0, *ordered, 1], shares, dashes, where="post", color=colour, label=label)
    axes.plot([0, 1], [0, 1], ":", color=style.GREY, linewidth=1, label="uniform")
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="Probability", ylabel="Share of the tests below it")


def draw(stem: Path, name: str, table_path: Path | str, arrays_path: Path | str) -> None:
    """From null_tests.csv and null_tests.npz."""
    arrays, table = read_arrays(arrays_path), read_results(table_path)
    spectra = len(arrays["spectrum"]) if len(arrays["test"]) else 0
    across = 2 if spectra == 3 else min(spectra + 1, _ACROSS)
    down = -(-(spectra + 1) // across)
    with style.figure(stem, (max(4.6 * across, 7), 1.2 + 3.4 * down)) as figure:
        for spectrum in range(spectra):
            _spectrum(figure.add_subplot(down, across, spectrum + 1), arrays, spectrum)
        _probabilities(figure.add_subplot(down, across, spectra + 1), table[table.test != "all"])
        overall = table.probability.iloc[-1]
        said = f"p = {overall:.2g} for all together" if np.isfinite(overall) else "there are none"
        figure.suptitle(f"{name}: null tests, {said}")
        style.legend(figure)
