"""Every pair's spectrum with the parts of its model, from cross_spectra.npz.

The pairs form a triangle of panels. All are drawn on one Axes, in which a panel is a unit square,
since hundreds of Axes would take minutes to lay out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from gaborcl._figures import style
from gaborcl._io.store import read_arrays
from gaborcl._types import Floats

# A panel's margin, the strip at its top for its name, and that at its foot for the residuals, as
# fractions of its square. The last spans so many σ each way.
_MARGIN, _STRIP, _FOOT, _FOOT_SIGMAS = 0.04, 0.12, 0.2, 4.0
# The band powers' columns and what they mean, in order of preference.
_SOURCES = (
    ("value", "error", "the maps"),
    ("mean", "error_mc", "mean and scatter of the realisations"),
    ("expected", "error_fisher", "forecast"),
)
_MOST_IN_A_ROW = 9
_MOST_DECADES = 8


@dataclass(frozen=True)
class _Scales:
    """The ranges of ℓ and of log₁₀ D that every panel of a triangle spans."""

    ell: tuple[float, float]
    decades: tuple[int, int]

    def across(self, ell: Floats) -> Floats:
        low, high = self.ell
        return _MARGIN + (1 - 2 * _MARGIN) * (ell - low) / (high - low)

    def up(self, power: Floats) -> Floats:
        """The height of D in a panel. What lies beyond is put at the edge."""
        low, high = self.decades
        logs = np.log10(np.clip(power, 10.0**low, 10.0**high))
        room = 1 - 2 * _MARGIN - _STRIP - _FOOT
        return _MARGIN + _FOOT + room * (logs - low) / (high - low)

    def shown(self, power: Floats) -> Floats:
        """The height of |D|, or NaN below the panel."""
        return np.where(np.abs(power) < 10.0 ** self.decades[0], np.nan, self.up(np.abs(power)))


def _decades(values: Floats, errors: Floats, cmb: Floats) -> tuple[int, int]:
    """A range that holds the band powers, and the CMB unless that is far below every error."""
    high = int(np.ceil(np.log10((np.abs(values) + errors).max())))
    faintest = max(np.abs(cmb).min(), errors.min() / 10)
    low = int(np.floor(np.log10(faintest / 3)))
    return int(np.clip(low, high - _MOST_DECADES, high - 1)), high


def _ticks(axes: Any, scales: _Scales, count: int) -> None:
    """The same few ticks for each of `count` columns and rows."""
    ells = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(*scales.ell))
    ells = ells[(ells >= scales.ell[0]) & (ells < scales.ell[1])]
    low, high = scales.decades
    powers = 10.0 ** np.arange(low, high + 1, 1 if high - low <= 4 else 2)
    panels = np.arange(count)[:, None]
    axes.set_xticks((panels + scales.across(ells)).ravel(), [f"{x:g}" for x in ells] * count)
    axes.set_yticks((panels + scales.up(powers)).ravel(), [f"{x:g}" for x in powers] * count)
    axes.tick_params(labelsize=9, top=False, right=False, direction="out", length=2)
    axes.set(xlim=(0, count), ylim=(0, count), xlabel=style.ELL, ylabel="|D| [µK²]", frame_on=False)


def _residuals(axes: Any, x: Floats, left: Floats, bottom: Floats, pulls: Floats) -> None:
    """Each panel's pulls (panels, bins) at its foot. Those beyond it are put at its edge."""
    middle, sides = bottom + _MARGIN + _FOOT / 2, left + np.array([_MARGIN, 1 - _MARGIN])
    for height, colour in ((0, "0.8"), (_FOOT / 2, "0.6")):
        axes.hlines(middle[:, 0] + height, *sides.T, color=colour, linewidth=0.6)
    y = middle + _FOOT / 2 * np.clip(pulls / _FOOT_SIGMAS, -1, 1)
    look = {"color": style.GREY, "markersize": 1.8, "label": f"residuals, to ±{_FOOT_SIGMAS:g}σ"}
    if np.isfinite(pulls).any():
        axes.plot(x.ravel(), y.ravel(), "o", **look)


def _triangle(axes: Any, arrays: Mapping[str, Any], spectrum: str, columns: list[str]) -> None:
    """One spectrum's panels: the first channel picks the column, and the second the row. For
    EB those are the channels of E and of B, so it fills the square.
    """
    channels, is_swapped = list(arrays["channel"]), arrays["spectrum"] != spectrum
    chosen = np.isin(arrays["spectrum"], [spectrum, spectrum[::-1]])
    both = np.array([arrays["first"], arrays["second"]])
    names = np.where(is_swapped, both[::-1], both).T[chosen]
    values, errors = (arrays[column][chosen] for column in columns)
    parts, is_blind = arrays["parts"][:, chosen], np.isnan(values).all()
    pulls = (values - parts.sum(axis=0)) / errors * (np.nan if columns[0] == "expected" else 1)
    values, errors = np.nan_to_num(parts.sum(axis=0) if is_blind else values), np.nan_to_num(errors)
    ell_range = (arrays["lmin"][0], arrays["lmax"][-1] + 1)
    scales = _Scales(ell_range, _decades(values, arrays["error_fisher"][chosen], parts[0]))
    left = np.array([[channels.index(first)] for first, _ in names])
    bottom = np.array([[len(channels) - 1 - channels.index(second)] for _, second in names])
    x = left + scales.across((arrays["lmin"] + arrays["lmax"]) / 2)

    def curves(powers: Floats, **look: Any) -> None:
        # A gap after each panel's curve.
        gap = np.full_like(left, np.nan, float)
        y = bottom + scales.shown(powers)
        axes.plot(np.hstack([x, gap]).ravel(), np.hstack([y, gap]).ravel(), **look)

    corners = _MARGIN + (1 - 2 * _MARGIN) * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    frames = list(np.hstack([left, bottom])[:, None] + corners)
    axes.add_collection(PolyCollection(frames, facecolor="none", edgecolor="0.6", linewidth=0.8))
    curves(parts.sum(axis=0), color="0.7", linewidth=3.5, label="whole model")
    # One bin makes no line.
    marker = "_" if values.shape[1] == 1 else ""
    for index, (name, part) in enumerate(zip(arrays["part"], parts, strict=True)):
        curves(part, color=style.series(index)["color"], linewidth=1.4, marker=marker, label=name)
    ends = [np.stack([x, bottom + scales.up(np.abs(values) + e)], -1) for e in (-errors, errors)]
    bars = list(np.stack(ends, axis=-2).reshape(-1, 2, 2))
    axes.add_collection(LineCollection(bars, color="black", linewidth=0.7, zorder=3))
    dots = {"color": "black", "linestyle": "none", "marker": "o", "markersize": 3, "zorder": 4}
    _residuals(axes, x, left, bottom, pulls)
    if not is_blind:
        curves(np.maximum(values, 0), label="band powers", **dots)
    if (values < 0).any() and not is_blind:
        curves(np.minimum(values, 0), label="negative ones", markerfacecolor="white", **dots)
    for (first, second), (column,), (row,) in zip(names, left, bottom, strict=True):
        place = (column + 2 * _MARGIN, row + 1 - 2 * _MARGIN)
        axes.text(*place, f"{first} × {second}", size=9, va="top", in_layout=False)
    _ticks(axes, scales, int(max(left.max(), bottom.max())) + 1)
    axes.set_title(
        f"{spectrum}: blind, with the errors about the configured sky" if is_blind else spectrum
    )


def draw(stem: Path, name: str, path: Path | str) -> None:
    """A triangle for each of TT, EE and BB, and a square for EB."""
    arrays = read_arrays(Path(path), without=("covariance", "windows"))
    *columns, meaning = next(source for source in _SOURCES if source[0] in arrays)
    spectra = [spectrum for spectrum in ("TT", "EE", "BB", "EB") if spectrum in arrays["spectrum"]]
    count = len(arrays["channel"])
    # In inches. Panels shrink as their number grows, but no further than their labels allow.
    side = 1 + max(4.5, count * max(1.15, 2.1 - 0.1 * count))
    down, across = (1, len(spectra))
    if count * len(spectra) > _MOST_IN_A_ROW:
        down, across = across, down
    with style.figure(stem, (max(side * across, 7), 0.9 * side * down + 1)) as figure:
        grid = figure.subplots(down, across, squeeze=False)
        for axes, spectrum in zip(grid.flat, spectra, strict=True):
            _triangle(axes, arrays, spectrum, columns)
        figure.suptitle(f"{name}: every pair of channels, {meaning}", wrap=True)
        style.legend(figure)
