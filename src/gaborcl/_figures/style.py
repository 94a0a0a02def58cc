"""One style for every figure, in colours that colour-blind readers can tell apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from gaborcl._io.store import atomic

# Okabe and Ito's palette.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
PURPLE, ORANGE, SKY = "#CC79A7", "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY, LIGHT_GREY = "0.35", "0.88"
SEQUENTIAL, DIVERGING = "cividis", "RdBu_r"

# Plain text where it will do: matplotlib is slow to start its parser of mathematics.
ELL = "Multipole ℓ"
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
    "savefig.dpi": "figure",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
_FORMATS: dict[str, Any] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
}


def series(index: int) -> dict[str, Any]:
    """The colour and marker of the index-th set of points."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def log_scale(axes: Any) -> None:
    """A logarithmic y axis with plain numbers on it."""
    axes.set_yscale("log")
    log_ticks(axes)


def log_ticks(axes: Any) -> None:
    """Plain numbers on a y axis that is logarithmic."""
    low, high = axes.get_ylim()
    if high > 3 * low:
        steps = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5) if high < 300 * low else (1,)
        axes.yaxis.set_major_locator(LogLocator(subs=steps))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())


def legend(canvas: Figure) -> None:
    """One legend under all the panels, with each label once."""
    entries = {
        label: handle
        for axes in canvas.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    # In inches: a letter, and the marker before the label.
    widest = 0.085 * max(map(len, entries)) + 0.7
    columns = max(1, int(canvas.get_figwidth() / widest))
    canvas.set_figheight(canvas.get_figheight() + 0.25 * (len(entries) // columns))
    canvas.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


@contextmanager
def figure(stem: Path, size: tuple[float, float] = (8.5, 5.2)) -> Iterator[Figure]:
    """A figure to draw on, which is then saved as `stem`.pdf and `stem`.png."""
    with matplotlib.rc_context(_SETTINGS):
        canvas = Figure(figsize=size, dpi=130, layout=(layout := ConstrainedLayoutEngine()))
        FigureCanvasAgg(canvas)
        yield canvas
        # A title holds the experiment's name, which may be long.
        for title in canvas.texts:
            title.set_wrap(True)
        # While a figure has a layout engine, each save draws it twice.
        layout.execute(canvas)
        canvas.set_layout_engine(None)
        for kind, options in _FORMATS.items():
            with atomic(stem.with_name(f"{stem.name}.{kind}")) as partial:
                canvas.savefig(partial, format=kind, **options)
