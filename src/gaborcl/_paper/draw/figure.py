"""How a figure of the catalogue is filled and saved."""

from importlib import import_module
from pathlib import Path
from typing import Any

from gaborcl._figures import style
from gaborcl._io.results import write_results
from gaborcl._io.store import write_arrays
from gaborcl._paper.catalogue import FIGURES
from gaborcl._paper.draw.sheet import Sheet

_QUICK = "Quick study at reduced size: not the paper's settings"


def draw(stem: Path, paths: Any, *, quick: bool) -> None:
    """Save a figure of the catalogue and its numbers, from the `paths` that it needs."""
    entry = FIGURES[stem.name]
    module, painter = entry.painter.split(":")
    with style.figure(stem, entry.size) as figure:
        sheet = Sheet(figure)
        getattr(import_module(f"gaborcl._paper.draw.{module}"), painter)(sheet, paths)
        title = f"Figure {int(stem.name[3:5])}. {entry.title}"
        if quick:
            figure.suptitle(f"{title}\n{_QUICK}", color=style.VERMILION)
        else:
            figure.suptitle(title)
    if entry.data == "csv":
        write_results(stem.with_suffix(".csv"), sheet.rows)
    else:
        write_arrays(stem.with_suffix(".npz"), sheet.arrays)
