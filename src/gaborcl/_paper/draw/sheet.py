"""A figure that keeps the numbers drawn on it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaborcl._types import Floats

_COLUMNS = ("panel", "series", "x", "x_end", "y", "low", "high")


class Panel:
    """Axes on which each curve, point and band also becomes rows of the sheet's table."""

    def __init__(self, sheet: "Sheet", axes: Any, name: str) -> None:
        self._sheet, self.axes, self._name = sheet, axes, name

    def _keep(self, series: str, **columns: Any) -> None:
        row = {"panel": self._name, "series": series, **columns}
        self._sheet.rows.append({name: row.get(name, np.nan) for name in _COLUMNS})

    def line(self, label: str, x: Any, y: Any, **look: Any) -> None:
        self._keep(label, x=x, y=y)
        self.axes.plot(x, y, label=label, **look)

    def steps(self, label: str, edges: Floats, y: Floats, **look: Any) -> None:
        self._keep(label, x=edges[:-1], x_end=edges[1:], y=y)
        self.axes.stairs(y, edges, baseline=None, label=label, **{"linewidth": 1.4, **look})

    def band(self, label: str, x: Floats, y: Floats, half_width: Floats, **look: Any) -> None:
        self._keep(label, x=x, y=y, low=y - half_width, high=y + half_width)
        self.axes.fill_between(x, y - half_width, y + half_width, label=label, linewidth=0, **look)

    def boxes(self, label: str, edges: Floats, y: Floats, half_width: Floats, **look: Any) -> None:
        """A band that is flat in each bin; with `fill=False`, its outline."""
        low, high = y - half_width, y + half_width
        self._keep(label, x=edges[:-1], x_end=edges[1:], y=y, low=low, high=high)
        self.axes.stairs(high, edges, baseline=low, label=label, **{"fill": True, **look})

    def points(
        self, label: str, x: Floats, y: Floats, errors: Floats | None = None, **look: Any
    ) -> None:
        reach = {} if errors is None else {"low": y - errors, "high": y + errors}
        self._keep(label, x=x, y=y, **reach)
        self.axes.errorbar(x, y, errors, label=label, linestyle="none", linewidth=1.4, **look)

    def mark(self, label: str, x: float) -> None:
        """A vertical line."""
        self._keep(label, x=x)
        self.axes.axvline(x, label=label, color="black", linestyle="-.", linewidth=1)

    def matrix(self, x: Floats, values: Floats, **look: Any) -> Any:
        """A square matrix whose rows and columns lie at `x`. Returns what a colour bar needs."""
        self._sheet.arrays |= {f"{self._name}_ell": x, self._name: values}
        self.axes.set(aspect="equal")
        return self.axes.pcolormesh(x, x, values, shading="nearest", rasterized=True, **look)


class Sheet:
    """`rows` holds the curves, points and bands of its panels, and `arrays` their images."""

    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        self.rows: list[dict[str, Any]] = []
        self.arrays: dict[str, Any] = {}

    def panels(self, *names: str, columns: int = 1, **layout: Any) -> list[Panel]:
        """A grid, filled row by row. `names` identify the panels in the data file."""
        grid = self.figure.subplots(len(names) // columns, columns, squeeze=False, **layout)
        return [Panel(self, axes, name) for axes, name in zip(grid.flat, names, strict=True)]

    def legend(self, columns: int = 3) -> None:
        """One legend for all the panels, below them."""
        entries = {
            label: handle
            for axes in self.figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        self.figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
