"""The figures of one experiment."""

from pathlib import Path

import numpy as np
import pandas as pd

from gaborcl._figures import sky, spectra
from gaborcl._figures.style import figure
from gaborcl._io.results import read_results
from gaborcl._io.store import atomic, read_arrays
from gaborcl._workflow.job import Job
from gaborcl._workflow.products import Products


def _draw_study(out: Path, name: str, summary: pd.DataFrame) -> None:
    title = f"{name}: {summary.realisations.iloc[0]} realisations"
    with figure(out / "bias") as canvas:
        spectra.bias(canvas, title, summary)
    if summary.noise_covariance.nunique() > 1:
        with figure(out / "noise_covariance") as canvas:
            spectra.noise_covariance(canvas, title, summary)


def draw(job: Job) -> None:
    folder, name, made = job.path.parent, job.label, job.inputs
    survey, forecast = Products.of(job).survey, read_results(folder / "forecast.csv")
    errors, points, meaning = (
        forecast,
        forecast.assign(value=forecast.expected, error=forecast.error_fisher),
        "forecast",
    )
    stored = read_arrays(folder / "forecast.npz")
    matrices = {"Predicted": stored["covariance"][0]}
    with atomic(job.path) as out:
        if "summary" in made:
            errors = summary = read_results(folder / "summary.csv")
            points = summary.assign(value=summary["mean"], error=summary.error_mc)
            meaning = f"mean and scatter of {summary.realisations.iloc[0]} realisations"
            matrices["Monte Carlo"] = read_arrays(folder / "estimates.npz")["covariance"][0]
            _draw_study(out, name, summary)
        if "bandpowers" in made:
            points, meaning = read_results(folder / "bandpowers.csv"), "band powers of the map"
        with figure(out / "bandpowers", (8.5, 6)) as canvas:
            spectra.band_powers(canvas, f"{name}: {meaning}", points, survey.cl)
        with figure(out / "errors", (8.5, 6.5)) as canvas:
            spectra.errors(canvas, f"{name}: error bars", errors)
        with figure(out / "correlation", (2 + 4.5 * len(matrices), 5)) as canvas:
            edges = np.append(stored["lmin"], stored["lmax"][-1] + 1)
            spectra.correlation(
                canvas,
                f"{name}: correlation between bins ({stored['estimator'][0]})",
                edges,
                matrices,
            )
        with figure(
            out / "patches", (9.5, 5.2) if len(survey.patches) > 1 else (14, 4.2)
        ) as canvas:
            sky.patches(canvas, f"{name}: weight on the sky", survey)
        if "patches" in made:
            with figure(out / "departures", (12, 5)) as canvas:
                rows = next(spectra.cases(read_results(folder / "patches.csv")))[0]
                source = "the map" if "bandpowers" in made else "the first realisation"
                sky.departures(
                    canvas, f"{name}: departures from the joint spectrum in {source}", rows
                )
