"""Figures 8 to 11, 19 and 20: how the pseudo-spectrum and the estimates scatter."""

from typing import Any

import numpy as np
from matplotlib.colors import SymLogNorm

from gaborcl._figures import style
from gaborcl._io.store import read_arrays
from gaborcl._paper.draw.looks import INNER_BAND, OUTER_BAND, SPECTRUM, WINDOWS
from gaborcl._paper.draw.sheet import Sheet
from gaborcl._paper.measure.common import nearest, scaled
from gaborcl._paper.stored import StoredExperiment, relative_moments, skewness
from gaborcl._types import Floats


def one_sky(sheet: Sheet, path: str) -> None:
    stored = read_arrays(path)
    ell = np.arange(2, scaled(1000, len(stored["dl"]) - 1))
    dl = stored["dl"][ell]
    panels = sheet.panels("Gaussian", "top-hats", sharex=True, sharey=True)
    for panel, scatter, shown in zip(panels, stored["scatter"], ([0], [1, 2]), strict=True):
        panel.band("1σ, cosmic and sample variance", ell, dl, dl * scatter[ell], color=OUTER_BAND)
        panel.band(
            "1σ, cosmic variance", ell, dl, dl * np.sqrt(2 / (2 * ell + 1)), color=INNER_BAND
        )
        panel.line("full-sky spectrum", ell, dl, **SPECTRUM)
        for index in shown:
            label, look = WINDOWS[index]
            look = look | {"linestyle": "--" if index == 2 else "-", "linewidth": 1.3}
            panel.line(label, ell, stored["pseudo"][index, ell], **look)
        panel.axes.set(xlabel=style.ELL, ylabel=style.D_ELL, xlim=(0, ell[-1]))
        panel.axes.label_outer()
    panel.axes.set_ylim(bottom=0)
    sheet.legend()


def _histograms(sheet: Sheet, samples: list[tuple[str, Floats]], xlabel: str) -> None:
    panels = sheet.panels(*(name for name, _ in samples), columns=2, sharex=True, sharey=True)
    edges, smooth = np.linspace(-4, 6, 41), np.linspace(-4, 6, 201)
    for panel, (name, x) in zip(panels, samples, strict=True):
        density = np.histogram(x, edges)[0] / (len(x) * np.diff(edges))
        panel.steps(f"{len(x)} realisations", edges, density, color=style.BLUE, linewidth=1.8)
        gaussian = np.exp(-(smooth**2) / 2) / np.sqrt(2 * np.pi)
        panel.line("unit Gaussian", smooth, gaussian, color="black", linestyle="--", linewidth=1.3)
        panel.axes.set(title=f"{name}: skewness {skewness(x):.2f}", xlim=edges[[0, -1]])
        panel.axes.set(xlabel=xlabel, ylabel="Probability density")
        panel.axes.label_outer()
    panel.axes.set_ylim(bottom=0)
    sheet.legend()


def pseudo(sheet: Sheet, path: str) -> None:
    stored = read_arrays(path)
    shown = [
        nearest(stored["ells"], scaled(ell, int(stored["lmax"]))) for ell in (50, 200, 500, 800)
    ]
    samples = [(f"ℓ = {stored['ells'][i]}", stored["x"][:, i]) for i in shown]
    _histograms(sheet, samples, r"$(\tilde C_\ell - \langle\tilde C_\ell\rangle)/\sigma_\ell$")


def estimates(sheet: Sheet, paths: dict[str, Any]) -> None:
    experiment = StoredExperiment(paths)
    values = experiment.values("likelihood")
    x = (values - values.mean(axis=0)) / values.std(axis=0)
    shown = [
        nearest(experiment.centres, scaled(ell, experiment.lmax)) for ell in (225, 425, 525, 725)
    ]
    samples = [
        (f"ℓ = {experiment.edges[b]} to {experiment.edges[b + 1] - 1}", x[:, b]) for b in shown
    ]
    _histograms(sheet, samples, r"$(D_b - \langle D_b\rangle)/\sigma_b$")


def estimate_covariance(sheet: Sheet, paths: dict[str, Any]) -> None:
    experiment = StoredExperiment(paths)
    moments = relative_moments(experiment.values("likelihood"))
    (panel,) = sheet.panels("relative_covariance")
    reach = np.abs(moments).max()
    norm = SymLogNorm(10 ** np.ceil(np.log10(reach) - 4), vmin=-reach, vmax=reach)
    shown = panel.matrix(experiment.centres, moments, cmap=style.DIVERGING, norm=norm)
    panel.axes.set(xlabel=r"Multipole $\ell$ of bin $b'$", ylabel=r"Multipole $\ell$ of bin $b$")
    label = r"$\langle D_b D_{b'}\rangle/\langle D_b\rangle\langle D_{b'}\rangle - 1$"
    sheet.figure.colorbar(shown, label=label, shrink=0.85)
