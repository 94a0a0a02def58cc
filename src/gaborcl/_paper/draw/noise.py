"""Figures 15, 16 and 31: the noise."""

from pathlib import Path

import numpy as np

from gaborcl._config.experiment import ANALYTIC
from gaborcl._figures import sky, style
from gaborcl._io.store import load, read_arrays
from gaborcl._paper.draw.looks import ELL_PRIME, WINDOWS
from gaborcl._paper.draw.sheet import Sheet
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


def levels(sheet: Sheet, paths: list[list[str]]) -> None:
    titles = ("Radial noise", "Uniform noise")
    panels = sheet.panels(*titles, sharex=True, sharey=True)
    for panel, title, pair in zip(panels, titles, paths, strict=True):
        for (label, look), stored in zip(WINDOWS[:2], map(read_arrays, pair), strict=True):
            panel.line(f"signal, {label}", stored["ells"], stored["signal"], linewidth=2.4, **look)
            panel.line(f"noise, {label}", stored["ells"], stored["noise"], linewidth=1.1, **look)
        panel.axes.set(title=title, xlabel=style.ELL, yscale="log", xlim=(0, stored["ells"][-1]))
        panel.axes.set(ylabel=r"$\langle\tilde C_\ell\rangle/\langle G^2\rangle$  [µK²]")
        panel.axes.label_outer()
    sheet.legend(2)


def depth(sheet: Sheet, path: str) -> None:
    survey, axes = load(Path(path), Survey), sheet.figure.subplots()
    sky.close_up(axes, survey, sky.noise_depth(survey), "White noise [µK·arcmin]")
    image = axes.images[0]
    values: Floats = np.ma.filled(np.ma.asarray(image.get_array()), np.nan)
    sheet.arrays |= {"uk_arcmin": values, "extent_deg": image.get_extent()}


def covariance_row(sheet: Sheet, path: str) -> None:
    stored = read_arrays(path)
    ells, row = stored.pop("ells"), stored.pop("ell")
    (panel,) = sheet.panels("row")
    panel.line(ANALYTIC, ells, np.abs(stored.pop(ANALYTIC)), color="black", zorder=3)
    for index, count in enumerate(sorted(stored, key=int, reverse=True)):
        look = {"color": style.COLOURS[index % 6], "linestyle": ":" if index else "--"}
        panel.line(f"{count} simulations", ells, np.abs(stored[count]), linewidth=1.4, **look)
    panel.axes.set(title=f"ℓ = {row}", xlabel=ELL_PRIME, yscale="log", xlim=(0, ells[-1]))
    panel.axes.set(ylabel=r"$|M^N_{\ell\ell'}|/M^N_{\ell\ell}$", ylim=(1e-6, 2))
    sheet.legend()
