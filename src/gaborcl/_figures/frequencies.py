"""The CMB, the foregrounds and each channel's noise against frequency."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from gaborcl._figures import style
from gaborcl._io.store import read_arrays
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.foregrounds import PIVOT_ELL, Foregrounds
from gaborcl._survey.seds import Passband
from gaborcl._types import Floats

# The curves reach this factor past the outer channels.
_BEYOND = 1.2
# The room that a channel's name takes across its line, and for each of its letters.
_LINE_INCHES, _LETTER_INCHES = 0.16, 0.08


def _components(foregrounds: Foregrounds, stokes: str, ghz: Floats, ell: float) -> Floats:
    """Each component's D at `ell`, between each frequency and itself: (components, spectra, ν)."""
    passbands = [Passband.at(one) for one in ghz]
    mixing, amplitudes, slopes = foregrounds.terms(stokes, passbands, foregrounds.values(stokes))
    at_pivot = amplitudes * (ell / PIVOT_ELL) ** slopes
    return np.einsum("cs,cnn->csn", at_pivot, mixing)[: len(foregrounds.components)]


def _spread(places: Floats, gap: float) -> Floats:
    """Ascending `places` from 0 to 1, moved as little as keeps them a `gap` apart."""
    steps = gap * np.arange(len(places))
    starts = places - steps
    pushed_up = np.maximum.accumulate(starts)
    pushed_down = np.minimum.accumulate(starts[::-1])[::-1]
    return np.clip((pushed_up + pushed_down) / 2, 0, 1 - steps[-1]) + steps


def _name_channels(axes: Any, arrays: Mapping[str, Any], noise: Floats, inches: float) -> None:
    """The names stand above a panel so many `inches` wide, each with a line to its noise."""
    order = np.argsort(arrays["frequency_ghz"], kind="stable")
    ghz, (low, high) = arrays["frequency_ghz"][order], axes.get_xlim()
    places = _spread(np.log(ghz / low) / np.log(high / low), _LINE_INCHES / inches)
    top = axes.secondary_xaxis("top")
    top.set_xticks(low * (high / low) ** places, arrays["channel"][order], size=9, rotation=90)
    top.xaxis.set_minor_locator(NullLocator())
    top.tick_params(length=0)
    line = {"arrowstyle": "-", "color": style.LIGHT_GREY, "shrinkA": 0}
    for frequency, level, place in zip(ghz, noise[order], places, strict=True):
        if level > 0:
            look = {"arrowprops": line, "zorder": 1, "in_layout": False}
            axes.annotate("", (frequency, level), (place, 1), textcoords="axes fraction", **look)


def draw(stem: Path, name: str, path: Path | str, foregrounds: Foregrounds, stokes: str) -> None:
    """In the bin nearest to ℓ = 80, from cross_spectra.npz and the `foregrounds` of its model."""
    arrays = read_arrays(Path(path), without=("covariance", "windows"))
    centres = (arrays["lmin"] + arrays["lmax"]) / 2
    shown = int(np.abs(centres - PIVOT_ELL).argmin())
    seen = arrays["frequency_ghz"]
    ghz = np.geomspace(seen.min() / _BEYOND, seen.max() * _BEYOND, 80)
    components = _components(foregrounds, stokes, ghz, centres[shown])
    fields = list(arrays["field"])
    panel_inches = max(4 + 3 / len(fields), _LINE_INCHES * len(seen))
    names_inches = _LETTER_INCHES * max(map(len, arrays["channel"]))
    size = (0.5 + (panel_inches + 0.8) * len(fields), 5.4 + names_inches)
    with style.figure(stem, size) as figure:
        (row,) = figure.subplots(1, len(fields), sharex=True, squeeze=False)
        for index, (axes, field) in enumerate(zip(row, fields, strict=True)):
            spectrum, noise = 2 * field, arrays["noise"][:, index, shown]
            cmb = np.median(arrays["parts"][0, arrays["spectrum"] == spectrum, shown])
            curves = np.array([cmb + 0 * ghz, *components[:, SPECTRA[stokes].index(spectrum)]])
            for part, curve in enumerate(curves):
                if curve.max() > 0:
                    axes.plot(
                        ghz, curve, color=style.series(part)["color"], label=arrays["part"][part]
                    )
            axes.plot(seen, noise, "D", color="black", label="each channel's noise")
            axes.set(xscale="log", xlabel="Frequency [GHz]", title=spectrum, xlim=ghz[[0, -1]])
            axes.xaxis.set(
                major_locator=LogLocator(subs=(1, 1.5, 2, 3, 5, 7)),
                major_formatter=StrMethodFormatter("{x:g}"),
                minor_locator=NullLocator(),
            )
            levels = np.array([cmb, *noise, curves.max()])
            if (levels > 0).any():
                # A component far below the CMB and the noise must not flatten the rest.
                axes.set_yscale("log", nonpositive="mask")
                axes.set_ylim(levels[levels > 0].min() / 100, 10 * levels.max())
                style.log_ticks(axes)
            _name_channels(axes, arrays, noise, panel_inches)
        row[0].set_ylabel("D [thermodynamic µK²]")
        sky = "fitted" if "value" in arrays else "configured"
        span = f"ℓ = {arrays['lmin'][shown]} to {arrays['lmax'][shown]}"
        figure.suptitle(f"{name}: the {sky} sky and the noise at {span}")
        style.legend(figure)
