"""The figures of one experiment's band powers."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from gaborcl._figures import spectra
from gaborcl._figures.style import figure
from gaborcl._io.results import read_results
from gaborcl._io.store import read_arrays
from gaborcl._types import Floats


def _draw_study(folder: Path, name: str, summary: pd.DataFrame) -> None:
    title, size = f"{name}: {summary.realisations.iloc[0]} realisations", spectra.size(summary, 5.2)
    with figure(folder / "bias", size) as canvas:
        spectra.bias(canvas, title, summary)
    if summary.noise_covariance.nunique() > 1:
        with figure(folder / "noise_covariance", size) as canvas:
            spectra.noise_covariance(canvas, title, summary)


def draw(folder: Path, name: str, cl: Floats, files: Iterable[Path | str]) -> None:
    """Draw all that the results in `files` allow, over the configured spectra `cl`."""
    paths = {Path(file).name: Path(file) for file in files}
    tables = {p.stem: read_results(p) for p in paths.values() if p.suffix == ".csv"}
    errors = forecast = tables["forecast"]
    points = forecast.assign(value=forecast.expected, error=forecast.error_fisher)
    meaning = "forecast"
    matrices = {"Predicted": read_arrays(paths["forecast.npz"])["covariance"][0]}
    if "summary" in tables:
        errors = summary = tables["summary"]
        points = summary.assign(value=summary["mean"], error=summary.error_mc)
        meaning = f"mean and scatter of {summary.realisations.iloc[0]} realisations"
        matrices["Monte Carlo"] = read_arrays(paths["estimates.npz"])["covariance"][0]
        _draw_study(folder, name, summary)
    if "bandpowers" in tables:
        points, meaning = tables["bandpowers"], "band powers of the map"
    with figure(folder / "bandpowers", spectra.size(forecast, 6.3)) as canvas:
        spectra.band_powers(canvas, f"{name}: {meaning}", points, cl)
    with figure(folder / "errors", spectra.size(forecast, 7.5)) as canvas:
        spectra.errors(canvas, f"{name}: error bars", errors)
    with figure(folder / "correlation", (2 + 4.5 * len(matrices), 5)) as canvas:
        title = f"{name}: correlation between bins ({forecast.estimator.iloc[0]})"
        spectra.correlation(canvas, title, next(spectra.cases(forecast))[0], matrices)
    if "patches" in tables:
        from gaborcl._figures.sky import departures

        source = "the map" if "bandpowers" in tables else "the first realisation"
        with figure(folder / "departures", (12, 5)) as canvas:
            title = f"{name}: departures from the joint spectrum in {source}"
            departures(canvas, title, next(spectra.cases(tables["patches"]))[0])
