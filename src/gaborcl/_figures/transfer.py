"""What each channel's filter leaves of the sky, and what it leaks."""

from pathlib import Path

from gaborcl._figures import style
from gaborcl._io.results import read_results
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA, autos
from gaborcl._types import Floats


def draw(stem: Path, name: str, stokes: str, cl: Floats, path: Path | str) -> None:
    """From transfer.csv and the configured spectra: a column for each of TT, EE and BB."""
    table, own_spectra = read_results(path), autos(stokes)
    table["ell"] = (table.lmin + table.lmax) / 2
    dl, leaks = cl * dl_per_cl(cl.shape[1] - 1), stokes != "I"
    with style.figure(stem, (4 + 3.5 * len(own_spectra), 7 if leaks else 5.2)) as figure:
        panels = figure.subplots(1 + leaks, len(own_spectra), sharex=True, squeeze=False)
        for column, spectrum in zip(panels.T, own_spectra, strict=True):
            title = SPECTRA[stokes][spectrum]
            channels = table[table.spectrum == title].groupby("channel", sort=False)
            for number, (channel, rows) in enumerate(channels):
                look = style.series(number)
                label = f"channel {channel}" if len(channels) > 1 else "filtered"
                column[0].errorbar(
                    rows.ell, rows.fraction, rows.fraction_error, label=label, **look
                )
                if leaks:
                    column[1].errorbar(rows.ell, rows.leak.abs(), rows.leak_error, **look)
                    left = rows.fraction * dl[spectrum, rows.ell.astype(int)]
                    label = "what is left of the spectrum itself"
                    column[1].plot(rows.ell, left, "--", color=style.GREY, label=label)
            column[0].set(title=title, ylim=(0, max(1.05, 1.05 * table.fraction.max())))
            column[-1].set_xlabel(style.ELL)
            if leaks and table.leak.any():
                column[1].set_yscale("log")
        panels[0, 0].set_ylabel("Fraction of the power left")
        if leaks:
            panels[1, 0].set_ylabel("Leak from other spectra  [µK²]")
        figure.suptitle(f"{name}: what the filter does")
        style.legend(figure)
