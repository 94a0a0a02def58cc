"""One style for every figure, in colours that colour-blind readers can tell apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from gaborcl._io.store import atomic

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY, LIGHT_GREY = "0.35", "0.88"
SEQUENTIAL, DIVERGING = "cividis", "RdBu_r"

ELL = r"Multipole $\ell$"
D_ELL = r"$\ell(\ell+1)C_\ell/2\pi$  [µK²]"

_SETTINGS: Any = {
    "font.size": 13,
    "axes.titlesize": 14,
    "legend.fontsize": 11,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "lines.markersize": 5.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 130,
}


def series(index: int) -> dict[str, Any]:
    """The colour and marker of the index-th set of points."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


@contextmanager
def figure(stem: Path, size: tuple[float, float] = (8.5, 5.2)) -> Iterator[Figure]:
    """A figure to draw on, which is then saved as `stem`.pdf and `stem`.png."""
    with matplotlib.rc_context(_SETTINGS):
        canvas = Figure(figsize=size, layout="constrained")
        yield canvas
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with atomic(stem.with_name(f"{stem.name}.{kind}")) as partial:
                canvas.savefig(partial, format=kind, metadata=metadata)
            # Laying the figure out takes as long as drawing it.
            canvas.set_layout_engine("none")
