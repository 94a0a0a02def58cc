"""Figures 12 and 24 to 27: the covariance within a patch, and between two."""

import numpy as np

from gaborcl._figures import style
from gaborcl._io.store import read_arrays
from gaborcl._paper.draw.looks import ELL_PRIME
from gaborcl._paper.draw.sheet import Panel, Sheet
from gaborcl._paper.measure.common import nearest, scaled
from gaborcl._paper.stored import Arrays

_RELATIVE = r"$M_{\ell\ell'}/\langle\tilde C_\ell\rangle\langle\tilde C_{\ell'}\rangle$"
_DASHES = ("-", "--", "-.", ":")


def matrices(sheet: Sheet, paths: list[str]) -> None:
    pairs = [read_arrays(path) for path in paths]
    names = (f"separation_{pair['separation']}" for pair in pairs)
    panels = sheet.panels(*names, columns=len(pairs), sharey=True)
    for panel, pair in zip(panels, pairs, strict=True):
        logarithm = np.log10(pair["matrix"])
        shown = panel.matrix(pair["ells"], logarithm, cmap=style.SEQUENTIAL, vmin=-12, vmax=0)
        title = f"{pair['separation']}° apart" if len(pairs) > 1 else ""
        limits = (0, pair["ells"][-1])
        panel.axes.set(xlabel=ELL_PRIME, title=title, xlim=limits, ylim=limits)
    panels[0].axes.set(ylabel=style.ELL)
    sheet.figure.colorbar(shown, label=rf"$\log_{{10}}$ {_RELATIVE}", extend="min", shrink=0.9)


def _diagonal(panel: Panel, pair: Arrays, colour: str, dashes: str) -> None:
    label = f"diagonal, {pair['separation']}° apart"
    panel.line(label, pair["ells"], pair["matrix"].diagonal(), color=colour, linestyle=dashes)
    panel.axes.set(ylabel=_RELATIVE, yscale="log", xlim=(0, pair["ells"][-1]))


def diagonals(sheet: Sheet, paths: list[str]) -> None:
    (panel,) = sheet.panels("diagonals")
    colours = ("black", *style.COLOURS, style.GREY)
    for index, path in enumerate(paths):
        _diagonal(panel, read_arrays(path), colours[index], _DASHES[index % 4])
    panel.axes.set(xlabel=rf"{style.ELL} = $\ell'$")
    sheet.legend(4)


def rows(sheet: Sheet, paths: list[str]) -> None:
    one_patch, *others = map(read_arrays, paths)
    (panel,) = sheet.panels("rows and diagonals")
    for ell, colour, width in ((400, "black", 1.2), (800, style.ORANGE, 2.4)):
        row = nearest(one_patch["ells"], scaled(ell, one_patch["ells"][-1]))
        label = f"row ℓ = {one_patch['ells'][row]}, one patch"
        panel.line(
            label, one_patch["ells"], one_patch["matrix"][row], color=colour, linewidth=width
        )
    for pair, colour, dashes in zip(others, style.COLOURS, _DASHES[1:], strict=False):
        _diagonal(panel, pair, colour, dashes)
    panel.axes.set(xlabel=ELL_PRIME)
    sheet.legend()
