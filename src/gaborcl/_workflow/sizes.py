"""The survey's job measures and records its `Sizes`. Until then there is the config's `outline`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._analysis.basis import Basis, BasisPlan, disc_grid, plan_basis, plan_disc
from gaborcl._config.patches import FOOTPRINT, Grid
from gaborcl._experiment.design import design_of
from gaborcl._experiment.files import files_of
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import FORMAT_VERSION, Location, write_text
from gaborcl._moments.between_maps import Coefficients
from gaborcl._sphere import directions
from gaborcl._sphere.disc import DiscGrid
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.turned import is_worth_turning
from gaborcl._survey.fields import COMPONENTS
from gaborcl._survey.inputs import input_spacing
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import Survey
from gaborcl._survey.symmetry import Symmetry, symmetry
from gaborcl._survey.windows import Adaptive, Patch, is_polar, radius
from gaborcl._types import Floats

# In the survey's own folder, which goes when its settings change.
SIZES_FILE = "survey/sizes.json"
# A pure B mode is a sum of transforms of three spins.
_PURE_TERMS = 3


def _orders(lmax: int, colatitude: float) -> int:
    return min(lmax, int(directions.m_cut(lmax * np.sin(min(colatitude, np.pi / 2))))) + 1


def _of_patches(
    geometry: Geometry, lmax: int, patches: Sequence[Patch], theta: Floats | None = None
) -> dict[str, Any]:
    """What the patches alone decide. Without the `theta` of their rings, the widest is placed where
    the one that is nearest to the equator lies.
    """
    reach = float(max(radius(patch.window) for patch in patches))
    latitudes = [abs(patch.lat) for patch in patches]
    colatitude = np.radians(90 - min(latitudes))
    ends = [colatitude - reach, colatitude + reach] if theta is None else [theta.min(), theta.max()]
    top, bottom = np.clip(ends, 0, np.pi)
    # A ring and its mirror image in the equator are transformed together.
    if top + bottom > np.pi:
        top, bottom = np.pi - bottom, np.pi - top
    on_disc = geometry if is_polar(geometry, patches) else geometry.even(lmax, reach)
    adaptive = any(isinstance(patch.window, Adaptive) for patch in patches)
    known: dict[str, Any] = {
        "lmax": lmax,
        "patches": len(patches),
        "groups": len(patches if adaptive else {patch.window for patch in patches}),
        "radius": reach,
        "patch_pixels": geometry.disc_size(np.radians(90 - max(latitudes)), reach),
        "rings": int(len(geometry.rings.theta) * (min(bottom, np.pi / 2) - top) / np.pi) + 1,
        "ring_pixels": geometry.disc_size(0, bottom) - geometry.disc_size(0, top),
        "orders": _orders(lmax, bottom),
        "own_rings": reach / on_disc.pixel_size,
        "own_orders": _orders(lmax, reach),
    }
    if is_worth_turning(lmax, known["orders"], reach):
        # Its transforms go through a grid over the whole sphere, which has its own few orders.
        known |= {
            "orders": known["own_orders"],
            "rings": lmax,
            "ring_pixels": 8 * known["patch_pixels"],
        }
    return known


def _of_channels(settings: Settings) -> dict[str, Any]:
    """What the config alone decides."""
    config = settings.config
    coloured = sum(not noise.is_white for noise in config.noises)
    foregrounds = len(config.foregrounds.components) if config.foregrounds else 0
    dipoles = settings.switched_on(config.remove_dipole) and "I" in config.stokes
    return {
        "stokes": config.stokes,
        "channels": len(config.noises),
        "pairs": len(config.pairing.pairs),
        "bins": len(settings.bins.edges) - 1,
        "further_fields": coloured + foregrounds,
        "templates": len(config.templates) + 4 * dipoles,
        "footprint": config.patches == FOOTPRINT,
    }


def _transforms(windows: dict[str, float], *, purify: bool) -> int:
    """Given the number of windows of each component."""
    pure = windows.get("B", 0) if purify else 0
    return round(sum(windows.values()) + (_PURE_TERMS - 1) * pure)


def measure(settings: Settings, survey: Survey) -> Sizes:
    geometry, plan = survey.geometry, plan_basis(survey)
    theta = geometry.rings.theta[geometry.touched_rings(survey.pixels)]
    known = _of_patches(
        geometry, survey.lmax, survey.patches, None if survey.patches[1:] else theta
    )
    known["patch_pixels"] = min(known["patch_pixels"], len(survey.pixels))
    counts = np.mean([[len(own.weights) for own in each] for each in survey.windows], axis=0)
    windows = dict(zip(survey.components, counts.tolist(), strict=True))
    return Sizes(
        **known,
        **_of_channels(settings),
        filters=len({channel.filter for channel in survey.channels}) if survey.filters else 0,
        inputs=len(survey.ells),
        pixels=len(survey.drawn_pixels),
        transforms=_transforms(windows, purify=survey.purify),
        coefficients=prod(Coefficients(Analyser(survey, Basis(plan.grid))).shape),
        polar=survey.polar,
        masked=survey.masked,
        symmetric=symmetry(survey) is Symmetry.EXACTLY,
        on_disc=isinstance(plan.grid, DiscGrid),
        tables=float(plan.tables),
        factors=float(plan.factors),
        sky_tables=float(plan.sky_tables),
    )


def patches_are_known(settings: Settings) -> bool:
    """Whether the config alone gives their size."""
    patches = settings.config.patches
    return patches != FOOTPRINT and all(path.is_file() for path in files_of(patches))


def outline_is_least(settings: Settings) -> bool:
    """Whether the survey can be no smaller than the outline."""
    config = settings.config
    thinned = isinstance(config.patches, Grid) and config.may_be_masked
    return patches_are_known(settings) and not thinned and not settings.lowers_band_limit


def fixed_inputs(settings: Settings) -> int | None:
    """Their number, if the config sets it."""
    inputs = settings.config.inputs
    return len(inputs.ells) if inputs.ells else inputs.count


def _inputs(settings: Settings, patches: list[Patch]) -> int:
    inputs, edges, spacing = settings.config.inputs, settings.bins.edges, input_spacing(patches)
    low = inputs.lmin or max(2, edges[0] - 1.5 * spacing)
    high = inputs.lmax or min(settings.lmax, edges[-1] + 1.5 * spacing)
    return fixed_inputs(settings) or max(1, round((high - low) / spacing))


def outline(settings: Settings) -> Sizes:
    """The sizes as far as the config tells them: with one window for each component, and with the
    whole map for a patch whose size lies in files.
    """
    config, geometry, lmax = settings.config, settings.geometry, settings.lmax
    if patches_are_known(settings):
        patches = settings.patches
    else:
        lon, lat, reach = settings.image.bounding_disc() if settings.image else (0, 0, 180)
        patches = [Patch(lon=lon, lat=lat, window=Adaptive(radius_deg=reach))] * config.patch_count
    known, inputs = _of_patches(geometry, lmax, patches), _inputs(settings, patches)
    polar = is_polar(geometry, patches)
    plan = BasisPlan()
    if grid := disc_grid(geometry, lmax, known["radius"], polar):
        one_field = len(patches) == len(config.noises) == 1 and not (
            config.joint or config.filtered
        )
        plan = plan_disc(grid, inputs, len(config.stokes), one_field=one_field)
    return Sizes(
        **known,
        **_of_channels(settings),
        inputs=inputs,
        pixels=min(settings.map_size, len(patches) * known["patch_pixels"]),
        transforms=_transforms(dict.fromkeys(COMPONENTS[config.stokes], 1), purify=config.purify),
        coefficients=len(patches) * config.pairing.components * inputs * known["own_orders"] // 2,
        polar=polar,
        masked=config.may_be_masked,
        symmetric=polar and design_of(settings).symmetric,
        on_disc=plan.grid is not None,
        tables=plan.tables,
        factors=plan.factors,
        sky_tables=0,
        filters=int(config.filtered),
    )


def write_sizes(path: Location, sizes: Sizes) -> None:
    record = {"format_version": FORMAT_VERSION, "sizes": asdict(sizes)}
    write_text(path, json.dumps(record, indent=1) + "\n")


def read_sizes(path: Location) -> Sizes | None:
    """The record, unless it is absent or is not of this version."""
    try:
        return Sizes(**json.loads(Path(path).read_text(encoding="utf-8"))["sizes"])
    except (OSError, LookupError, TypeError, ValueError):
        return None
