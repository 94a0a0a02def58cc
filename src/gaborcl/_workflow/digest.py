"""An experiment's results in a few lines, for the terminal and the report."""

import csv
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Row = dict[str, str]

_SHOWN = {
    "bandpowers.csv": ("value", "error", "expected"),
    "summary.csv": ("expected", "mean", "bias_sigma", "error_mc", "error_fisher"),
    "forecast.csv": ("expected", "error_fisher", "error_bound"),
}
_MOST_ROWS = 40
NULL_FAILURE = "The maps fail the null tests"


@dataclass(frozen=True)
class Verdict:
    """How one case fared in the checks."""

    outcome: Literal["passed", "doubtful", "unchecked"]
    sentence: str


def _text(files: Sequence[Path], name: str) -> str | None:
    """The file `name`, if it is among `files`."""
    return next((path.read_text(encoding="utf-8") for path in files if path.name == name), None)


def read_rows(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def case_name(estimator: str, noise: str) -> str:
    """What messages call a case, given its columns in the tables."""
    return f"{estimator}, {noise} noise simulations" if noise.isdecimal() else estimator


def by_case(files: Sequence[Path], name: str) -> dict[str, list[Row]]:
    """The rows of the table `name`, if it is among `files`, under each case's name."""
    cases: dict[str, list[Row]] = {}
    for row in (row for path in files if path.name == name for row in read_rows(path)):
        cases.setdefault(case_name(row["estimator"], row["noise_covariance"]), []).append(row)
    return cases


def rounded(cell: str) -> str:
    """A cell with five significant digits, if it is a float as the tables write one.

    Python reads more than that as a number, such as the names 090_150 and 1e3.
    """
    try:
        number = float(cell)
    except ValueError:
        return cell
    return f"{number:.5g}" if cell == repr(number) else cell


def bin_name(row: Row) -> str:
    return f"{row['spectrum']} ℓ {row['lmin']}–{row['lmax']}"


def with_error(value: float, error: float) -> str:
    """Like 0.996 ± 0.018 or (2.101 ± 0.034)e-09: both to the error's second digit."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.5g} ± {error:.2g}"
    decimals = 1 - math.floor(math.log10(error))
    if 0 <= decimals <= 6:
        return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    decimals, unit = decimals + exponent, 10.0**exponent
    return f"({value / unit:z.{decimals}f} ± {error / unit:.{decimals}f})e{exponent:+03}"


def _parameter(row: Row) -> str:
    name = row["parameter"]
    if row["problem"]:
        return f"{name} is not measured: it {row['problem']}"
    if row.get("value"):
        measured = f"{name} = {with_error(float(row['value']), float(row['error'] or 'nan'))}"
        has_limit = name == "r" and row.get("upper_95")
        return (
            f"{measured}, and r < {float(row['upper_95']):#.2g} at 95%" if has_limit else measured
        )
    return f"σ({name}) = {float(row['error_fisher']):#.2g} at {name} = {rounded(row['fiducial'])}"


def parameter_lines(files: Sequence[Path]) -> Iterator[str]:
    """Each parameter of the map, or else its forecast error; and that error's range in a sweep."""
    for label, rows in by_case(files, "parameters.csv").items():
        for row in rows:
            yield f"{_parameter(row)} ({label}, {'the map' if row.get('value') else 'forecast'})"
    for label, rows in by_case(files, "sweep_parameters.csv").items():
        measured = [row for row in rows if row["error_fisher"]]
        for name in dict.fromkeys(row["parameter"] for row in measured):
            errors = [float(row["error_fisher"]) for row in measured if row["parameter"] == name]
            yield f"σ({name}) = {min(errors):#.2g} to {max(errors):#.2g} over the sweep ({label})"


def warnings(files: Sequence[Path]) -> list[str]:
    return (_text(files, "warnings.txt") or "").splitlines()


def _null_probability(files: Sequence[Path]) -> str:
    """That of all the null tests together, if there are any."""
    tables = [read_rows(path) for path in files if path.name == "null_tests.csv"]
    return tables[0][-1]["probability"] if tables else ""


def verdicts(files: Sequence[Path]) -> Iterator[Verdict]:
    """Whether each case passed the checks, if `files` hold all of an experiment's results.

    The jobs make the checks, and start each warning about a case with its label.
    """
    # It brings NumPy, which the launcher must not wait for.
    from gaborcl._estimators.results.checks import LEAST_FITS

    record, found = _text(files, "provenance.json"), _text(files, "warnings.txt")
    if record is None or found is None:
        return
    experiment = json.loads(record)["experiment"]
    fixed_sky, blind = experiment["fixed_sky"], experiment.get("blind")
    nulls_fail = any(line.startswith(NULL_FAILURE) for line in found.splitlines())
    studies, maps = by_case(files, "summary.csv"), by_case(files, "chi2.csv")
    for label in by_case(files, "forecast.csv"):
        if nulls_fail or any(line.startswith(f"{label}: ") for line in found.splitlines()):
            yield Verdict("doubtful", f"{label} did not pass the checks: see its warnings.")
            continue
        count = int(studies[label][0]["realisations"]) if label in studies else 0
        passed = []
        if label in maps and maps[label][0]["probability"]:
            passed.append("the model fits the map")
        if _null_probability(files):
            passed.append("the null tests pass")
        if count >= LEAST_FITS and not fixed_sky:
            passed.append(f"{count} realisations have the predicted mean and scatter")
            lacking = ""
        else:
            lacking = f" Checking its errors takes {LEAST_FITS} or more realisations"
            lacking += ", without fixed_sky." if fixed_sky else "."
        if blind and label in maps:
            lacking = f" {', '.join(blind)} is blind, so the fit is not checked yet.{lacking}"
        if passed:
            checks = " and ".join(passed)
            yield Verdict("passed", f"{label} passed the checks: {checks}.{lacking}")
        else:
            yield Verdict("unchecked", f"{label} was not checked.{lacking}")


def headlines(files: Sequence[Path]) -> Iterator[str]:
    """A line on each case that iterates, and on each of the map and of the realisations."""
    for label, rows in by_case(files, "forecast.csv").items():
        if steps := rows[0].get("steps"):
            yield f"{label} takes {steps} steps towards the Wiener filter"
    if probability := _null_probability(files):
        yield f"All the null tests together: p = {float(probability):.2g}"
    for label, (row,) in by_case(files, "chi2.csv").items():
        if not (row["chi2"] or row["chi2_expected"]):
            continue
        yield (
            f"{label}, the map: χ² {float(row['chi2'] or 'nan'):.1f} for {row['dof']} degrees of "
            f"freedom (p = {float(row['probability'] or 'nan'):.2g}); against the configured "
            f"spectrum {float(row['chi2_expected'] or 'nan'):.1f} for {row['dof_expected']}"
        )
    for label, rows in by_case(files, "summary.csv").items():
        line = f"{label}, {rows[0]['realisations']} realisations, {rows[0]['failed']} failed"
        if measured := [row for row in rows if row["bias_sigma"] and row["error_fisher"]]:
            worst = max(measured, key=lambda row: abs(float(row["bias_sigma"])))
            ratios = [float(row["error_mc"]) / float(row["error_fisher"]) for row in measured]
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
            if len(rows) > _MOST_ROWS:
                lines.append(f"The other bins are in {name}.")
            return lines
    return []


def terminal_lines(files: Sequence[Path], *, table: bool) -> Iterator[str]:
    """The answer, then the numbers behind it."""
    yield from parameter_lines(files)
    yield from (verdict.sentence for verdict in verdicts(files))
    yield from (f"WARNING: {line}" for line in warnings(files))
    yield from headlines(files)
    if table:
        yield from main_table(files)
