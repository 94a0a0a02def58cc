"""Figures of the patches on the sky."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from gaborcl._figures import spectra, style
from gaborcl._sphere import directions
from gaborcl._survey.noise import white_variance
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import radius
from gaborcl._types import Floats

# Values that span a larger factor are drawn on a logarithmic scale.
_WIDEST_LINEAR_RANGE = 10


def _sample(survey: Survey, values: Floats, vectors: Floats) -> Floats:
    """Values on the survey's pixels at directions (..., 3); NaN outside them."""
    pixels = survey.geometry.pixels_at(vectors)
    index = np.minimum(np.searchsorted(survey.pixels, pixels), len(survey.pixels) - 1)
    return np.where(survey.pixels[index] == pixels, values[index], np.nan)


def _sky_axes(figure: Figure, place: Any) -> Any:
    """A Mollweide map with longitude growing to the left, as the sky is seen."""
    axes = figure.add_subplot(place, projection="mollweide", facecolor=style.LIGHT_GREY)
    lons, lats = np.arange(-120, 121, 60), np.arange(-60, 61, 30)
    axes.set_xticks(np.radians(lons), [""] * len(lons))
    axes.set_yticks(np.radians(lats), [f"{lat}°" for lat in lats], fontsize=10)
    axes.set_xlabel("Longitude: 0° at the centre, growing leftward in 60° steps", fontsize=10)
    axes.grid(color="0.6", linewidth=0.5)
    return axes


def _projected(lon: Any, lat: Any) -> tuple[Floats, Floats]:
    return -np.radians((np.asarray(lon) + 180) % 360 - 180), np.radians(np.asarray(lat))


def _whole_sky(figure: Figure, place: Any, survey: Survey, weight: Floats) -> tuple[Any, Any]:
    axes = _sky_axes(figure, place)
    # An image that is projected already draws far faster than a mesh.
    x, y = np.meshgrid(np.linspace(-0.999, 0.999, 600), np.linspace(-0.999, 0.999, 300))
    angle = 2 * np.arcsin(y)
    lon, z = -np.pi * x / np.sqrt(1 - y**2), (angle + np.sin(angle)) / np.pi
    vectors = np.stack([np.sqrt(1 - z**2) * np.cos(lon), np.sqrt(1 - z**2) * np.sin(lon), z], -1)
    image = AxesImage(
        axes, cmap=style.SEQUENTIAL, origin="lower", extent=(0, 1, 0, 1), transform=axes.transAxes
    )
    image.set_data(np.where(np.abs(lon) < np.pi, _sample(survey, weight, vectors), np.nan))
    image.set_clim(0, weight.max())
    return axes, axes.add_image(image)


def close_up(axes: Any, survey: Survey, values: Floats, label: str, *, log: bool = False) -> None:
    """Values on the survey's pixels around its first patch, with true distances from the centre.

    A `log` scale ends at the 95th percentile, since a hit map's rim is far noisier than the rest.
    """
    patch = survey.patches[0]
    reach = min(np.pi, 1.05 * radius(patch.window))
    x, y = np.meshgrid(*[np.linspace(-reach, reach, 400)] * 2)
    theta = np.hypot(x, y)
    local = np.stack([-y * np.sinc(theta / np.pi), -x * np.sinc(theta / np.pi), np.cos(theta)], -1)
    image = _sample(survey, values, local @ directions.frame(patch.lon, patch.lat))
    image[theta > reach] = np.nan
    least, most = np.nanpercentile(values, [0, 95])
    norm = LogNorm(least, max(most, 2 * least)) if log else Normalize(vmin=0)
    extent = np.degrees([-reach, reach] * 2)
    shown = axes.imshow(image, origin="lower", extent=extent, cmap=style.SEQUENTIAL, norm=norm)
    axes.set(xlabel="Offset [°]", ylabel="Offset [°]", facecolor=style.LIGHT_GREY)
    extend = "max" if log else "neither"
    bar = axes.figure.colorbar(shown, ax=axes, label=label, shrink=0.8, extend=extend)
    if log:
        style.log_ticks(bar.ax)


def noise_depth(survey: Survey) -> Floats:
    """The first map's white noise on the survey's pixels, in µK·arcmin: of Q and U, if any."""
    variance = survey.fields[-1].variance(survey.channels[0].variance)
    return np.sqrt(variance / white_variance(survey.areas, 1.0))


def _patches(figure: Figure, title: str, survey: Survey) -> None:
    """The weight on the sky; for one patch, also a close-up of it and of its noise."""
    weight, component = np.zeros(len(survey.pixels)), survey.components[-1]
    for patch in range(len(survey.patches)):
        view = survey.view(patch)
        weight[view.index] += view.weights(component).mean(axis=0)
    figure.suptitle(title)
    if len(survey.patches) > 1:
        axes, mesh = _whole_sky(figure, 111, survey, weight)
        centres = _projected(*np.transpose([(patch.lon, patch.lat) for patch in survey.patches]))
        axes.plot(
            *centres,
            "o",
            color=style.VERMILION,
            markeredgecolor="white",
            markeredgewidth=0.5,
            markersize=4,
            label=f"{len(survey.patches)} centres",
        )
        figure.colorbar(mesh, label="Summed weight, window × mask", shrink=0.6)
        figure.legend(loc="outside lower center")
        return
    noisy = bool(survey.channels[0].variance.any())
    grid = figure.add_gridspec(1, 2 + noisy, width_ratios=[1.3, 1, 1][: 2 + noisy])
    _whole_sky(figure, grid[0], survey, weight)
    several = len(survey.windows[0][-1].weights) > 1
    close_up(
        figure.add_subplot(grid[1]),
        survey,
        weight,
        f"{'Mean window' if several else 'Window'} × mask",
    )
    if noisy:
        noise = "White noise of Q and U" if component == "B" else "White noise"
        label = f"{noise} [µK·arcmin]"
        depth = noise_depth(survey)
        depth = np.where((weight > 0) & (depth > 0), depth, np.nan)
        uneven = bool(np.nanmax(depth) > _WIDEST_LINEAR_RANGE * np.nanmin(depth))
        close_up(figure.add_subplot(grid[2]), survey, depth, label, log=uneven)


def draw(stem: Path, name: str, survey: Survey) -> None:
    """Draw where the survey puts its weight."""
    size = (9.5, 5.2) if len(survey.patches) > 1 else (14, 4.2)
    weight = "weight of B" if "B" in survey.components else "weight"
    with style.figure(stem, size) as canvas:
        _patches(canvas, f"{name}: {weight} on the sky", survey)


def departures(figure: Figure, title: str, rows: pd.DataFrame) -> None:
    """Each patch's departure from the joint spectrum, bin by bin and summed over bins."""
    figure.set_size_inches(12, 5)
    grid = figure.add_gridspec(1, 2, width_ratios=[1, 1.25])
    table = rows.pivot(index="patch", columns=["spectrum", "lmin"], values="departure_sigma")
    table = table[list(dict.fromkeys(zip(rows.spectrum, rows.lmin, strict=True)))]
    look: dict[str, Any] = {"cmap": style.DIVERGING, "vmin": -4, "vmax": 4}
    left = figure.add_subplot(grid[0])
    edges = spectra.bin_axis(left.xaxis, rows[rows.patch == rows.patch.iloc[0]])
    mesh = left.pcolormesh(edges, np.arange(len(table) + 1) - 0.5, table, **look)
    left.set(ylabel="Patch", title="Bin by bin")
    left.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    right, centres = _sky_axes(figure, grid[1]), rows.groupby("patch")[["lon", "lat"]].first()
    total = table.sum(axis=1) / np.sqrt(table.shape[1])
    right.scatter(
        *_projected(centres.lon, centres.lat),
        c=total,
        s=min(160, 9000 / len(table)),
        edgecolors=style.GREY,
        linewidths=0.5,
        zorder=3,
        **look,
    )
    right.set_title("All bins: sum / √bins")
    figure.colorbar(
        mesh, ax=right, label="(patch − joint) / patch's error", location="bottom", shrink=0.7
    )
    figure.suptitle(title)
