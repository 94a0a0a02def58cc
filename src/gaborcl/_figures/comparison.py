"""Several experiments' errors over their Cramér–Rao bounds."""

from pathlib import Path

from gaborcl._errors import InputError
from gaborcl._figures import spectra, style
from gaborcl._io.results import read_results
from gaborcl._workflow.job import Job


def draw(job: Job) -> None:
    with style.figure(job.path.with_suffix("")) as figure:
        axes = figure.subplots()
        for index, (name, path) in enumerate(job.inputs["tables"].items()):
            path = Path(path)
            table = read_results(
                path if path.name == "summary.csv" else path.with_name("forecast.csv")
            )
            rows, look = next(spectra.cases(table))[0], style.series(index)
            if rows.error_bound.isna().all():
                raise InputError(
                    f"{name} has no Cramér–Rao bound, which needs one unmasked patch with "
                    "axisymmetric white noise. Take it out of compare."
                )
            ell = (rows.lmin + rows.lmax) / 2
            axes.plot(ell, rows.error_fisher / rows.error_bound, color=look["color"], label=name)
            if "error_mc" in rows:
                axes.plot(
                    ell,
                    rows.error_mc / rows.error_bound,
                    linestyle="none",
                    label=f"{name}, Monte Carlo",
                    **look,
                )
        axes.axhline(1, color="black", linestyle="--", linewidth=1.2)
        axes.set(xlabel=style.ELL, ylabel="Error / Cramér–Rao bound", title="What the window costs")
        axes.legend(loc="upper left", ncols=2 if len(axes.lines) > 8 else 1)
