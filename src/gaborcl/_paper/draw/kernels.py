"""Figures 1 to 7: the kernel, and the mean pseudo-spectrum."""

import numpy as np

from gaborcl._figures import style
from gaborcl._io.store import read_arrays
from gaborcl._paper.draw.looks import ELL_PRIME, SPECTRUM, WINDOWS
from gaborcl._paper.draw.sheet import Sheet
from gaborcl._paper.measure.common import nearest, scaled
from gaborcl._survey.bands import dl_per_cl

_UNIT_PEAK = r"$K(\ell,\ell')$ over its peak"


def _whole(sheet: Sheet, path: str, window: int) -> None:
    stored = read_arrays(path)
    panels = sheet.panels(*(f"fwhm_{f}" for f in stored["fwhm"]), columns=2, sharey=True)
    for panel, fwhm, kernels in zip(panels, stored["fwhm"], stored["kernel"], strict=True):
        logarithm = np.log10(np.maximum(kernels[window], 1e-20))
        ell = np.arange(len(logarithm))
        shown = panel.matrix(ell, logarithm, cmap=style.SEQUENTIAL, vmin=-14, vmax=-2)
        title = f"Disc of the {fwhm}° Gaussian" if window else f"{fwhm}° FWHM"
        panel.axes.set(xlabel=ELL_PRIME, title=title)
    panels[0].axes.set(ylabel=style.ELL)
    sheet.figure.colorbar(shown, label=r"$\log_{10} K(\ell,\ell')$", extend="min")


def gaussian_kernel(sheet: Sheet, path: str) -> None:
    _whole(sheet, path, 0)


def tophat_kernel(sheet: Sheet, path: str) -> None:
    _whole(sheet, path, 1)


def rows(sheet: Sheet, path: str) -> None:
    stored = read_arrays(path)
    ell = np.arange(len(stored["cl"]))
    cases = {
        f"{fwhm}° FWHM, ℓ = {row}": kernels[:, row]
        for fwhm, kernels in zip(stored["fwhm"], stored["kernel"], strict=True)
        for row in (scaled(200, ell[-1]), scaled(500, ell[-1]))
    }
    panels = sheet.panels(*cases, columns=2, sharex=True, sharey=True)
    for panel, (title, slices) in zip(panels, cases.items(), strict=True):
        for (label, look), row in zip(WINDOWS, slices, strict=True):
            panel.line(label, ell, row / row.max(), linewidth=1.2, **look)
        panel.axes.set(title=title, xlabel=ELL_PRIME, ylabel=_UNIT_PEAK, yscale="log")
        panel.axes.set(xlim=(0, ell[-1]), ylim=(1e-11, 3))
        panel.axes.label_outer()
    sheet.legend()


def peaks(sheet: Sheet, path: str) -> None:
    stored, sizes = read_arrays(path), (5, 10, 15, 30)
    panels = sheet.panels(*(f"{size}° FWHM" for size in sizes), columns=2, sharey=True)
    ell = np.arange(stored["slice"].shape[-1])
    for panel, size in zip(panels, sizes, strict=True):
        index = nearest(stored["fwhm"], size)
        near = np.abs(ell - stored["ell"]) <= 1.8 * stored["width"][index, 0]
        for (label, look), row in zip(WINDOWS, stored["slice"][index], strict=True):
            panel.line(label, ell[near], row[near], linewidth=2.6, **look)
        for name, fit, dashes in zip(
            ("Gaussian", "top-hat"), stored["fit"][index], ":-", strict=False
        ):
            look = {
                "color": "black",
                "linestyle": dashes,
                "linewidth": 1.3 if dashes == ":" else 0.7,
            }
            panel.line(f"Gaussian fit to the {name}'s row", ell[near], fit[near], **look)
        panel.axes.set(title=f"{size}° FWHM, ℓ = {stored['ell']}", xlabel=ELL_PRIME)
        panel.axes.locator_params(axis="x", integer=True, nbins=6)
    for panel in panels[::2]:
        panel.axes.set(ylabel=_UNIT_PEAK)
    sheet.legend(2)


def widths(sheet: Sheet, path: str) -> None:
    stored = read_arrays(path)
    (panel,) = sheet.panels("width against the Gaussian's FWHM")
    fwhm, ratio = stored["fwhm"], stored["radius"][0] / stored["fwhm"][0]
    smooth = np.geomspace(fwhm[0], fwhm[-1], 60)
    laws = {"the paper's 220°/FWHM": 220 / smooth, "the paper's 175°/radius": 175 / ratio / smooth}
    for index, (law, width) in enumerate(laws.items()):
        label, look = WINDOWS[index]
        panel.points(label, fwhm, stored["width"][:, index], **style.series(index))
        panel.line(law, smooth, width, linewidth=1.2, **look)
    top = panel.axes.secondary_xaxis("top", functions=(lambda x: x * ratio, lambda x: x / ratio))
    top.set_xlabel("Radius of the top-hat [°]")
    panel.axes.tick_params(top=False)
    panel.axes.set(xlabel="FWHM of the Gaussian [°]", ylabel=r"Kernel's FWHM $\Delta\ell$")
    panel.axes.set_ylim(bottom=0)
    sheet.legend(2)


def means(sheet: Sheet, path: str) -> None:
    stored = read_arrays(path)
    lmax = len(stored["cl"]) - 1
    ell = np.arange(2, scaled(950, lmax))
    factor = dl_per_cl(lmax)[ell]
    panels = sheet.panels(*(f"{fwhm}° FWHM" for fwhm in stored["fwhm"]), sharex=True)
    for panel, fwhm, curves in zip(panels, stored["fwhm"], stored["mean"], strict=True):
        for (label, look), mean in zip(WINDOWS, curves, strict=True):
            panel.line(label, ell, mean[ell] * factor, **look)
        panel.line("full-sky spectrum", ell, stored["cl"][ell] * factor, **SPECTRUM)
        panel.axes.set(title=f"{fwhm}° FWHM", xlabel=style.ELL, ylabel=style.D_ELL)
        panel.axes.set(xlim=(0, ell[-1]), ylim=(0, None))
        panel.axes.label_outer()
    sheet.legend(2)


def low_row(sheet: Sheet, path: str) -> None:
    stored = read_arrays(path)
    row = scaled(50, len(stored["cl"]) - 1)
    ell = np.arange(min(len(stored["cl"]), row + 101))
    (panel,) = sheet.panels("row")
    for (label, look), kernel in zip(WINDOWS[:2], stored["kernel"][0], strict=False):
        panel.line(label, ell, kernel[row, ell] / kernel[row].max(), **look)
    panel.line(
        "spectrum over its quadrupole", ell[2:], stored["cl"][ell[2:]] / stored["cl"][2], **SPECTRUM
    )
    panel.axes.set(title=f"{stored['fwhm'][0]}° FWHM, ℓ = {row}", xlim=(0, ell[-1]), ylim=(0, 1.05))
    panel.axes.set(xlabel=ELL_PRIME, ylabel=rf"{_UNIT_PEAK}, or $C_{{\ell'}}/C_2$")
    sheet.legend()
