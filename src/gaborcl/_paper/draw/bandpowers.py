"""Figures of estimated band powers: 13, 14, 17, 18, 21 to 23, and 28 to 30."""

from typing import Any

import numpy as np

from gaborcl._config.experiment import ANALYTIC
from gaborcl._figures import style
from gaborcl._io.store import read_arrays
from gaborcl._paper.draw.looks import INNER_BAND, OUTER_BAND, SPECTRUM
from gaborcl._paper.draw.sheet import Panel, Sheet
from gaborcl._paper.stored import Paths, StoredExperiment
from gaborcl._types import Floats

_ESTIMATORS = ("likelihood", "gls")


def _backdrop(panel: Panel, experiment: StoredExperiment, *, sigmas: int = 1) -> None:
    """The spectrum, the noise and the Knox-type bands; at 2σ, only the band with noise."""
    stored, edges = experiment.forecast, experiment.edges
    binned, ell = stored["binned"], np.arange(2, edges[-1])
    panel.boxes(
        f"Knox {sigmas}σ, with noise", edges, binned, sigmas * stored["knox"], color=OUTER_BAND
    )
    if sigmas == 1:
        panel.boxes(
            "Knox 1σ, without noise", edges, binned, stored["knox_signal"], color=INNER_BAND
        )
    panel.line("full-sky spectrum", ell, stored["dl"][ell], **SPECTRUM)
    panel.line("noise", stored["ells"], stored["noise_dl"], color=style.PURPLE, linewidth=1.5)
    panel.axes.set(xlabel=style.ELL, ylabel=style.D_ELL, xlim=(0, edges[-1]))
    panel.axes.label_outer()


def _finish(sheet: Sheet, experiment: StoredExperiment, *panels: Panel) -> None:
    """Let the noise leave by the top, but show every negative estimate with its error."""
    top = 1.35 * experiment.forecast["dl"].max()
    bottom = min(0, *(panel.axes.dataLim.ymin for panel in panels)) - 0.03 * top
    for panel in panels:
        panel.axes.set(ylim=(bottom, top))
    sheet.legend()


def _binned(panel: Panel, experiment: StoredExperiment, **look: Any) -> None:
    look = {"color": "black", "linewidth": 1.0, **look}
    panel.steps("binned full-sky spectrum", experiment.edges, experiment.forecast["binned"], **look)


def _binned_sky(panel: Panel, experiment: StoredExperiment) -> None:
    label = "this sky's binned pseudo-spectrum, no noise"
    panel.steps(label, experiment.edges, experiment.sky()[1], color=style.GREEN)


def _fisher(panel: Panel, experiment: StoredExperiment) -> None:
    binned, errors = experiment.forecast["binned"], experiment.forecast["fisher_likelihood"]
    look = {"fill": False, "color": style.BLUE, "linestyle": "--", "linewidth": 1.0}
    panel.boxes("Fisher 1σ, likelihood", experiment.edges, binned, errors, **look)


def _beside(experiment: StoredExperiment, index: int, count: int) -> Floats:
    """Positions in each bin for the index-th of `count` sets of points."""
    return experiment.centres + 0.26 * (index - (count - 1) / 2) * np.diff(experiment.edges)


def _with_strip(sheet: Sheet, name: str, level: float) -> list[Panel]:
    """The main panel, and a lower one with a line at `level`."""
    panels = sheet.panels("band powers", name, sharex=True, height_ratios=[3, 1])
    panels[1].axes.axhline(level, color=style.GREY, linewidth=1)
    panels[1].axes.set(xlabel=style.ELL, ylabel=name)
    return panels


def _first_fit(panel: Panel, experiment: StoredExperiment, *, sigmas: int = 1) -> None:
    fits, label = experiment.fits("likelihood"), f"likelihood, with Fisher {sigmas}σ"
    label += "" if fits.converged[0] else " (did not converge)"
    panel.points(
        label, experiment.centres, fits.values[0], sigmas * fits.errors[0], **style.series(0)
    )


def _one(panel: Panel, experiment: StoredExperiment) -> None:
    _backdrop(panel, experiment)
    _binned_sky(panel, experiment)
    _first_fit(panel, experiment)


def one(sheet: Sheet, paths: Paths, *, fisher: bool = False) -> None:
    experiment, (panel,) = StoredExperiment(paths), sheet.panels("band powers")
    _one(panel, experiment)
    if fisher:
        _fisher(panel, experiment)
    _finish(sheet, experiment, panel)


def one_with_fisher(sheet: Sheet, paths: Paths) -> None:
    one(sheet, paths, fisher=True)


def two_windows(sheet: Sheet, paths: list[Paths]) -> None:
    titles = ("Top-hat", "Gaussian")
    panels = sheet.panels(*titles, sharex=True)
    experiments = [StoredExperiment(files) for files in paths]
    for panel, title, experiment in zip(panels, titles, experiments, strict=True):
        _one(panel, experiment)
        panel.axes.set(title=title)
    _finish(sheet, experiments[0], *panels)


def many(sheet: Sheet, paths: Paths, *, fisher: bool = False) -> None:
    experiment = StoredExperiment(paths)
    main, strip = _with_strip(sheet, "Bias / scatter", 0)
    _backdrop(main, experiment)
    _binned(main, experiment)
    if fisher:
        _fisher(main, experiment)
    for index, name in enumerate(_ESTIMATORS):
        found, count = experiment.statistics(name), len(experiment.values(name))
        label, x = f"{name}, {count} realisations", _beside(experiment, index, 2)
        look = style.series(index) | {"markersize": 4}
        main.points(label, x, found.mean, found.errors, **look)
        strip.points(label, x, found.bias_sigma, np.full(len(x), count**-0.5), **look)
    _finish(sheet, experiment, main)


def many_with_fisher(sheet: Sheet, paths: Paths) -> None:
    many(sheet, paths, fisher=True)


def fixed_sky(sheet: Sheet, paths: Paths) -> None:
    experiment, (panel,) = StoredExperiment(paths), sheet.panels("band powers")
    _backdrop(panel, experiment)
    _binned(panel, experiment, linestyle="--")
    look = {"color": style.VERMILION, "linewidth": 1.0}
    panel.line(
        "this sky's inputs, no noise", experiment.forecast["ells"], experiment.sky()[0], **look
    )
    _binned_sky(panel, experiment)
    found = experiment.statistics("likelihood")
    label = f"likelihood, {len(experiment.values('likelihood'))} noise realisations"
    panel.points(label, experiment.centres, found.mean, found.errors, **style.series(0))
    _finish(sheet, experiment, panel)


def _with_departures(sheet: Sheet, experiment: StoredExperiment, sigmas: int) -> list[Panel]:
    """The main panel, and a lower one for departures from the expected value."""
    main, strip = _with_strip(sheet, "Departure [%]", 0)
    _backdrop(main, experiment, sigmas=sigmas)
    percent = 100 * sigmas * experiment.forecast["knox"] / experiment.forecast["expected"]
    strip.boxes(
        f"Knox {sigmas}σ, with noise", experiment.edges, 0 * percent, percent, color=OUTER_BAND
    )
    return [main, strip]


def averaged(sheet: Sheet, paths: list[Any]) -> None:
    experiment, averages = StoredExperiment(paths[0]), read_arrays(paths[1])
    main, strip = _with_departures(sheet, experiment, 1)
    _binned_sky(main, experiment)
    for index, name in enumerate(_ESTIMATORS):
        label = f"{name}, mean over patches"
        x = _beside(experiment, index, 2)
        values = averages[name][0]
        main.points(label, x, values, **style.series(index))
        strip.points(
            label, x, 100 * (values / experiment.forecast["expected"] - 1), **style.series(index)
        )
    _finish(sheet, experiment, main)


def joint(sheet: Sheet, paths: Paths) -> None:
    experiment = StoredExperiment(paths)
    main, strip = _with_departures(sheet, experiment, 2)
    _binned(main, experiment)
    _first_fit(main, experiment, sigmas=2)
    main.mark("S/N = 1", experiment.unit_snr)
    fits, percent = experiment.fits("likelihood"), 100 / experiment.forecast["expected"]
    departures, errors = fits.values[0] * percent - 100, 2 * fits.errors[0] * percent
    strip.points(
        "likelihood, with Fisher 2σ", experiment.centres, departures, errors, **style.series(0)
    )
    _finish(sheet, experiment, main)


def noise_terms(sheet: Sheet, paths: Paths) -> None:
    experiment = StoredExperiment(paths)
    main, strip = _with_strip(sheet, "Scatter / analytic", 1)
    _backdrop(main, experiment)
    _binned(main, experiment)
    _fisher(main, experiment)
    few, most = experiment.simulations
    analytic = experiment.statistics("likelihood").errors
    looks = {few: (style.VERMILION, "x"), ANALYTIC: (style.BLUE, "o"), most: (style.GREEN, "+")}
    for index, (choice, (colour, marker)) in enumerate(looks.items()):
        found, x = experiment.statistics("likelihood", choice), _beside(experiment, index, 3)
        label = "analytic noise terms" if choice == ANALYTIC else f"{choice} noise simulations"
        look: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 7}
        main.points(label, x, found.mean, found.errors, **look)
        if choice != ANALYTIC:
            strip.points(label, x, found.errors / analytic, **look)
    _finish(sheet, experiment, main)
