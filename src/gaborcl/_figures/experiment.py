"""The figures of one experiment's band powers."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from gaborcl._figures import spectra, style
from gaborcl._io.results import read_results
from gaborcl._io.store import read_arrays
from gaborcl._types import Floats

_Paths = dict[str, Path]


def _band_powers(figure: Figure, name: str, cl: Floats, paths: _Paths) -> None:
    if "bandpowers.csv" in paths:
        points, meaning = read_results(paths["bandpowers.csv"]), "band powers of the map"
    elif "summary.csv" in paths:
        table = read_results(paths["summary.csv"])
        points = table.assign(value=table["mean"], error=table.error_mc)
        meaning = f"mean and scatter of {table.realisations.iloc[0]} realisations"
    else:
        table, meaning = read_results(paths["forecast.csv"]), "forecast"
        points = table.assign(value=table.expected, error=table.error_fisher)
    spectra.band_powers(figure, f"{name}: {meaning}", points, cl)


def _correlation(figure: Figure, name: str, paths: _Paths) -> None:
    sources = {"Predicted": "forecast.npz", "Monte Carlo": "estimates.npz"}
    matrices = {k: read_arrays(paths[f])["covariance"][0] for k, f in sources.items() if f in paths}
    rows = next(spectra.cases(read_results(paths["forecast.csv"])))[0]
    title = f"{name}: correlation between bins ({rows.estimator.iloc[0]})"
    spectra.correlation(figure, title, rows, matrices)


def _departures(figure: Figure, name: str, paths: _Paths) -> None:
    from gaborcl._figures.sky import departures

    source = "the map" if "bandpowers.csv" in paths else "the first realisation"
    rows = next(spectra.cases(read_results(paths["patches.csv"])))[0]
    departures(figure, f"{name}: departures from the joint spectrum in {source}", rows)


def draw(stem: Path, name: str, cl: Floats, files: Iterable[Path | str]) -> None:
    """Draw the figure `stem.name` from the results in `files` and the configured spectra `cl`."""
    paths = {Path(file).name: Path(file) for file in files}
    with style.figure(stem) as figure:
        if stem.name == "bandpowers":
            _band_powers(figure, name, cl, paths)
        elif stem.name == "correlation":
            _correlation(figure, name, paths)
        elif stem.name == "departures":
            _departures(figure, name, paths)
        elif stem.name == "errors":
            table = read_results(paths.get("summary.csv") or paths["forecast.csv"])
            spectra.errors(figure, f"{name}: error bars", table)
        else:
            table = read_results(paths["summary.csv"])
            plot = {"bias": spectra.bias, "noise_covariance": spectra.noise_covariance}[stem.name]
            plot(figure, f"{name}: {table.realisations.iloc[0]} realisations", table)
