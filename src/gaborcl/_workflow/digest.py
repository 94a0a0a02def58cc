"""An experiment's tables in a few lines, for the terminal and the report."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

Row = dict[str, str]

_SHOWN = {
    "bandpowers.csv": ("value", "error", "expected"),
    "summary.csv": ("expected", "mean", "bias_sigma", "error_mc", "error_fisher"),
    "forecast.csv": ("expected", "error_fisher", "error_bound"),
}
_MOST_ROWS = 40


def read_rows(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def by_case(files: Sequence[Path], name: str) -> dict[str, list[Row]]:
    """The rows of the table `name`, if it is among `files`, under a label for each case."""
    cases: dict[str, list[Row]] = {}
    for row in (row for path in files if path.name == name for row in read_rows(path)):
        noise = row["noise_covariance"]
        label = row["estimator"] + f", {noise} noise simulations" * noise.isdecimal()
        cases.setdefault(label, []).append(row)
    return cases


def rounded(cell: str) -> str:
    """A cell with five significant digits, if it holds a fraction."""
    try:
        return cell if cell.isdecimal() else f"{float(cell):.5g}"
    except ValueError:
        return cell


def bin_name(row: Row) -> str:
    return f"{row['spectrum']} ℓ {row['lmin']}–{row['lmax']}"


def headlines(files: Sequence[Path]) -> Iterator[str]:
    """A line on each case of the map and of the realisations."""
    for label, (row,) in by_case(files, "chi2.csv").items():
        yield (
            f"{label}, the map: χ² {float(row['chi2'] or 'nan'):.1f} for {row['dof']} degrees of "
            f"freedom (p = {float(row['probability'] or 'nan'):.2g}); against the configured "
            f"spectrum {float(row['chi2_expected'] or 'nan'):.1f} for {row['dof_expected']}"
        )
    for label, rows in by_case(files, "summary.csv").items():
        line = f"{label}, {rows[0]['realisations']} realisations, {rows[0]['failed']} failed"
        if all(row["bias_sigma"] and row["error_fisher"] for row in rows):
            worst = max(rows, key=lambda row: abs(float(row["bias_sigma"])))
            ratios = [float(row["error_mc"]) / float(row["error_fisher"]) for row in rows]
            line += (
                f": largest bias {float(worst['bias_sigma']):+.2f}σ ({bin_name(worst)}), "
                f"Monte Carlo over Fisher errors {min(ratios):.2f} to {max(ratios):.2f}"
            )
        yield line


def main_table(files: Sequence[Path]) -> list[str]:
    """The first case of the map's band powers, or else of the summary or the forecast."""
    for name, columns in _SHOWN.items():
        for label, rows in by_case(files, name).items():
            cells = [[f"{label}, µK²", *columns]]
            cells += [[bin_name(r), *(rounded(r[c]) for c in columns)] for r in rows[:_MOST_ROWS]]
            width = max(len(line[0]) for line in cells)
            lines = [
                f"{first:{width}}" + "".join(f"{c:>14}" for c in rest) for first, *rest in cells
            ]
            return lines + [f"The other bins are in {name}."] * (len(rows) > _MOST_ROWS)
    return []
