"""The numbers that decide what an experiment's jobs cost.

The survey's job measures and records them. Until then there is only the config's `outline`.
"""

import json
from dataclasses import asdict, dataclass
from math import prod
from pathlib import Path

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._analysis.basis import MAX_BASIS_BYTES, Basis, basis_bytes, disc_grid, plan_basis
from gaborcl._config.patches import FOOTPRINT, Grid
from gaborcl._experiment.design import design_of
from gaborcl._experiment.files import files_of
from gaborcl._experiment.settings import Settings
from gaborcl._io.store import FORMAT_VERSION, Location, write_text
from gaborcl._moments.between_maps import Coefficients
from gaborcl._sphere import directions
from gaborcl._sphere.disc import DiscGrid
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.fields import COMPONENTS, SPECTRA
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.inputs import input_spacing
from gaborcl._survey.survey import Survey
from gaborcl._survey.symmetry import Symmetry, symmetry
from gaborcl._survey.windows import Adaptive, Patch, radius
from gaborcl._workflow.cases import may_be_masked, patch_count

# In the survey's own folder, which goes when its settings change.
SIZES_FILE = "survey/sizes.json"
# A pure B mode is a sum of transforms of three spins.
_PURE_TERMS = 3


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """`radius` is the widest patch's, in radians, and `pixels` those of all patches together.

    A patch has so many `windows` over all its components, and a map takes so many `transforms`
    there. It touches `rings` pairs of the map's rings, with `ring_pixels` pixels on them, and
    orders m below `orders`. Patches fall into `groups` of equal windows. `templates` counts the
    monopole and dipoles too. One map has so many real `coefficients` at the inputs. Foregrounds and
    correlated noise are `further_fields` to draw. The three sizes of tables are those of
    `plan_basis`, in bytes.
    """

    nside: int
    lmax: int
    stokes: str
    channels: int
    inputs: int
    patches: int
    groups: int
    radius: float
    pixels: int
    patch_pixels: int
    windows: int
    transforms: int
    rings: int
    ring_pixels: int
    orders: int
    templates: int
    coefficients: int
    further_fields: int
    polar: bool
    masked: bool
    footprint: bool
    symmetric: bool
    on_disc: bool
    tables: float
    factors: float
    sky_tables: float

    @property
    def parameters(self) -> int:
        """The number of Stokes parameters."""
        return len(self.stokes)

    @property
    def spectra(self) -> int:
        return len(SPECTRA[self.stokes])

    @property
    def values(self) -> int:
        """In one realisation of all the channels."""
        return self.channels * self.parameters * self.pixels

    @property
    def data(self) -> int:
        """The pseudo-C_ℓ of one realisation."""
        return self.patches * self.spectra * self.inputs

    @property
    def basis_bytes(self) -> float:
        return self.tables + self.factors + self.sky_tables

    @property
    def own_orders(self) -> int:
        """The orders m in a patch's own frame."""
        return _orders(self.lmax, self.radius)

    @property
    def own_rings(self) -> float:
        """The rings about a patch's centre."""
        return self.radius / Healpix(self.nside).pixel_size


def _orders(lmax: int, colatitude: float) -> int:
    return min(lmax, int(directions.m_cut(lmax * np.sin(min(colatitude, np.pi / 2))))) + 1


def _rings(nside: int, lmax: int, top: float, bottom: float) -> dict[str, int]:
    """`rings`, `ring_pixels` and `orders` between two colatitudes."""
    if top + bottom > np.pi:
        top, bottom = np.pi - bottom, np.pi - top
    # A ring and its mirror image in the equator are transformed together.
    return {
        "rings": int(4 * nside * (min(bottom, np.pi / 2) - top) / np.pi) + 1,
        "ring_pixels": int(6 * nside**2 * (np.cos(top) - np.cos(bottom))),
        "orders": _orders(lmax, bottom),
    }


def _lowest_patch_rings(nside: int, lmax: int, patches: list[Patch]) -> dict[str, int]:
    """Those of the widest disc, placed where the patch that is nearest to the equator lies."""
    reach = max(radius(patch.window) for patch in patches)
    colatitude = np.radians(90 - min(abs(patch.lat) for patch in patches))
    return _rings(nside, lmax, max(0, colatitude - reach), min(np.pi, colatitude + reach))


def _groups(patches: list[Patch]) -> int:
    if any(isinstance(patch.window, Adaptive) for patch in patches):
        return len(patches)
    return len({patch.window for patch in patches})


def _transforms(windows: dict[str, float], *, purify: bool) -> int:
    """Given the number of windows of each component."""
    pure = windows.get("B", 0) if purify else 0
    return round(sum(windows.values()) + (_PURE_TERMS - 1) * pure)


def _further_fields(white: list[bool], foregrounds: Foregrounds | None) -> int:
    """Given whether each channel's noise is white."""
    return white.count(False) + (len(foregrounds.components) if foregrounds else 0)


def _disc_pixels(nside: int, reach: float) -> int:
    return int(6 * nside**2 * (1 - np.cos(reach)))


def measure(survey: Survey) -> Sizes:
    """The sizes of a survey."""
    patches, nside, plan = (
        list(survey.patches),
        survey.geometry.sampled_limit // 2,
        plan_basis(survey),
    )
    reach = max(radius(patch.window) for patch in patches)
    counts = np.mean([[len(own.weights) for own in each] for each in survey.windows], axis=0)
    windows = dict(zip(survey.components, counts.tolist(), strict=True))
    if len(patches) == 1:
        theta = survey.geometry.rings.theta[survey.geometry.touched_rings(survey.pixels)]
        rings = _rings(nside, survey.lmax, theta.min(), theta.max())
    else:
        rings = _lowest_patch_rings(nside, survey.lmax, patches)
    white = [channel.noise.is_white for channel in survey.channels]
    return Sizes(
        nside=nside,
        lmax=survey.lmax,
        stokes=survey.stokes,
        channels=len(survey.channels),
        inputs=len(survey.ells),
        patches=len(patches),
        groups=_groups(patches),
        radius=float(reach),
        pixels=len(survey.pixels),
        patch_pixels=min(len(survey.pixels), _disc_pixels(nside, reach)),
        windows=round(sum(windows.values())),
        transforms=_transforms(windows, purify=survey.purify),
        **rings,
        templates=len(survey.templates) + (4 if survey.remove_dipole else 0),
        coefficients=prod(Coefficients(Analyser(survey, Basis(plan.grid))).shape),
        further_fields=_further_fields(white, survey.foregrounds),
        polar=survey.polar,
        masked=survey.masked,
        footprint=survey.footprint,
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
    thinned = isinstance(config.patches, Grid) and may_be_masked(config)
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
    whole sky for a patch whose size lies in files.
    """
    config, nside, lmax = settings.config, settings.nside, settings.lmax
    if patches_are_known(settings):
        patches = settings.patches
    else:
        patches = [Patch(lon=0, lat=0, window=Adaptive(radius_deg=180))] * patch_count(config)
    reach = max(radius(patch.window) for patch in patches)
    inputs, channels, parameters = (
        _inputs(settings, patches),
        len(config.noises),
        len(config.stokes),
    )
    polar = len(patches) == 1 and abs(patches[0].lat) == 90
    tables, factors = 0.0, 0.0
    if grid := disc_grid(settings.geometry, lmax, reach, polar):
        tables, factors = basis_bytes(grid, inputs, parameters)
    if len(patches) > 1 or channels > 1 or tables + factors > MAX_BASIS_BYTES:
        factors = 0
    if tables > MAX_BASIS_BYTES:
        tables = 0
    windows = dict.fromkeys(COMPONENTS[config.stokes], 1.0)
    dipoles = settings.switched_on(config.remove_dipole) and "I" in config.stokes
    white = [noise.is_white for noise in config.noises]
    foregrounds = config.foregrounds.model() if config.foregrounds else None
    return Sizes(
        nside=nside,
        lmax=lmax,
        stokes=config.stokes,
        channels=channels,
        inputs=inputs,
        patches=len(patches),
        groups=_groups(patches),
        radius=float(reach),
        pixels=min(12 * nside**2, len(patches) * _disc_pixels(nside, reach)),
        patch_pixels=_disc_pixels(nside, reach),
        windows=parameters,
        transforms=_transforms(windows, purify=config.purify),
        **_lowest_patch_rings(nside, lmax, patches),
        templates=len(config.templates) + (4 if dipoles else 0),
        coefficients=len(patches) * channels * parameters * inputs * _orders(lmax, reach) // 2,
        further_fields=_further_fields(white, foregrounds),
        polar=polar,
        masked=may_be_masked(config),
        footprint=config.patches == FOOTPRINT,
        symmetric=polar and design_of(settings).symmetric,
        on_disc=tables > 0,
        tables=tables,
        factors=factors,
        sky_tables=0,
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
