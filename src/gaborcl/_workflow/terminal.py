"""What a run says as it ends."""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from gaborcl._config.schema import ANALYTIC, Config

Row = dict[str, str]


def stop(message: str) -> NoReturn:
    """End the run with one message and no traceback."""
    print(f"gaborcl: {message}", file=sys.stderr)
    sys.exit(2)


def report_path(config: Config) -> Path:
    return config.outdir / ("paper" if config.paper else "") / "report.html"


def _by_case(path: Path) -> Iterator[tuple[str, list[Row]]]:
    cases: dict[str, list[Row]] = {}
    if path.exists():
        for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
            noise = row["noise_covariance"]
            label = row["estimator"] + ("" if noise == ANALYTIC else f", {noise} noise simulations")
            cases.setdefault(label, []).append(row)
    return iter(cases.items())


def _lines(folder: Path) -> Iterator[str]:
    for label, (row,) in _by_case(folder / "chi2.csv"):
        yield (
            f"{label}, the map: χ² {float(row['chi2']):.1f} for {row['dof']} degrees of freedom "
            f"(p = {float(row['probability'] or 'nan'):.2g}); against the configured spectrum "
            f"{float(row['chi2_expected']):.1f} for {row['dof_expected']}"
            + ("" if row["converged"] == "True" else "; THE FIT DID NOT CONVERGE")
        )
    for label, rows in _by_case(folder / "summary.csv"):
        line = f"{label}, {rows[0]['realisations']} realisations, {rows[0]['failed']} failed"
        if all(row["bias_sigma"] for row in rows):
            worst = max(rows, key=lambda row: abs(float(row["bias_sigma"])))
            ratios = [float(row["error_mc"]) / float(row["error_fisher"]) for row in rows]
            line += (
                f": largest bias {float(worst['bias_sigma']):+.2f}σ (ℓ "
                f"{worst['lmin']}–{worst['lmax']}), Monte Carlo over Fisher errors "
                f"{min(ratios):.2f} to {max(ratios):.2f}"
            )
        yield line


def print_summary(config: Config) -> None:
    """The headline numbers of each experiment, and where its results are."""
    lines = [""]
    for name in ["paper"] if config.paper else config.experiments:
        if (folder := config.outdir / name).exists():
            lines += [f"{name}: results are in {folder}", *(f"  {line}" for line in _lines(folder))]
    report = report_path(config)
    print("\n".join([*lines, *([f"Report: {report}"] if report.exists() else [])]), flush=True)


def print_errors(logs: Path, *, since: float) -> None:
    """Repeat what this run's failed jobs logged, wherever they ran."""
    recent = [path for path in sorted(logs.rglob("*.log")) if path.stat().st_mtime >= since - 1]
    lines = [line for path in recent for line in path.read_text("utf-8", "replace").splitlines()]
    causes = dict.fromkeys(
        line.removeprefix("ERROR ") for line in lines if line.startswith("ERROR ")
    )
    unexplained = (
        "A job stopped without a message, as it does if it is killed or the disk is full. "
        f"See {logs}. The same command resumes the run."
    )
    for cause in causes or [unexplained]:
        print(f"\ngaborcl: {cause}", file=sys.stderr)
