"""The one function that builds a survey, for the workflow and for notebooks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._sphere.car import observable_pixels
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.adaptive import with_windows
from gaborcl._survey.bands import Bins
from gaborcl._survey.calibration import PERFECT, Calibration
from gaborcl._survey.combined import combined
from gaborcl._survey.cropping import check_each_sees_sky, cropping_warnings
from gaborcl._survey.fields import SPECTRA, autos, fields, geometric_means
from gaborcl._survey.filters.attaching import check_hits, with_filters
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.inputs import InputChoice, choose_inputs
from gaborcl._survey.local_window import with_local_pixel_window
from gaborcl._survey.mask import taper_mask, unmasked_fraction
from gaborcl._survey.noise import NoiseModel
from gaborcl._survey.noise_pattern import unlike_pattern_warnings
from gaborcl._survey.recipe import Layout, MapRecipe
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import Channel, Survey
from gaborcl._survey.windows import Adaptive, Patch, patch_pixels, radius
from gaborcl._types import Floats, Ints

_MIN_RINGS = 3
_MIN_UNMASKED = 0.01
_MIN_FOOTPRINT_PIXELS = 24


def check_band_limit(geometry: Geometry, lmax: int) -> None:
    if lmax > geometry.band_limit:
        raise InputError(
            f"lmax {lmax} is beyond the resolution of {geometry}. "
            f"Lower lmax to {geometry.band_limit} or less, or use a finer map."
        )


def covered_pixels(geometry: Geometry, patches: Sequence[Patch]) -> Ints:
    """The sorted union of the patches' pixels."""
    for number, patch in enumerate(patches):
        reach = radius(patch.window)
        if len(geometry.even(geometry.band_limit, reach).cap_rings(reach).theta) < _MIN_RINGS:
            raise InputError(
                f"Patch {number} is under {_MIN_RINGS} pixels in radius at {geometry}. "
                "Widen its window or use finer pixels."
            )
    return geometry.union(patch_pixels(geometry, patch) for patch in patches)


def _usable_spectra(stokes: str, cl: Floats) -> Floats:
    """The spectra without the monopole and dipole, and without TB and EB."""
    cl = np.array(cl, float)
    cl[:, :2] = 0
    if not cl[0].any():
        raise InputError(
            f"The spectrum's {SPECTRA[stokes][0]} is zero at every ℓ. Give one with power: it sets "
            "the weights of the fit."
        )
    odd = [s for s, name in enumerate(SPECTRA[stokes]) if name.count("B") == 1]
    if cl[odd].any():
        log.warning("The spectrum's TB and EB are taken as zero in the model and the simulations.")
        cl[odd] = 0
    if (beyond := np.abs(cl) > 1.001 * geometric_means(stokes, cl[autos(stokes)])).any():
        raise InputError(
            f"The spectrum has TE² above TT·EE at ℓ = {beyond.any(axis=0).argmax()}, which no sky "
            "can have. Check which of its columns is which."
        )
    limit = geometric_means(stokes, cl[autos(stokes)])
    return np.clip(cl, -limit, limit)


def _kept_patches(geometry: Geometry, pixels: Ints, mask: Floats, layout: Layout) -> list[Patch]:
    """The patches that see enough sky in every field."""
    patches = list(layout.patches or [])
    fractions = np.array(
        [min(unmasked_fraction(geometry, pixels, m, p) for m in mask) for p in patches]
    )
    if layout.min_unmasked is None:
        if fractions.min() < _MIN_UNMASKED:
            number = int(np.argmax(fractions < _MIN_UNMASKED))
            raise InputError(
                f"Patch {number} (lon {patches[number].lon:g}, lat {patches[number].lat:g}) is "
                f"{'almost wholly' if fractions[number] else 'wholly'} masked or unobserved. "
                "Move it to observed sky, or check that its centre is in the map's frame."
            )
        return patches
    kept = np.flatnonzero(fractions >= max(layout.min_unmasked - 1e-12, _MIN_UNMASKED))
    if not len(kept):
        raise InputError(
            f"Every patch of the grid is masked: the best keeps {fractions.max():.2f} of its "
            f"weight, and patches.min_unmasked is {layout.min_unmasked:g}. Lower that, or use more "
            "or smaller patches."
        )
    log.info("%d of %d patches are kept.", len(kept), len(fractions))
    return [patches[index] for index in kept]


def _around(geometry: Geometry, pixels: Ints, mask: Floats) -> Patch:
    """The disc around all that a mask on the `pixels` leaves."""
    if (mask > 0).sum(axis=1).min() < _MIN_FOOTPRINT_PIXELS:
        raise InputError(
            "The footprint is wholly masked or unobserved, or nearly so. Check the mask and the "
            "noise map, in which 0 marks a pixel as unobserved."
        )
    lon, lat, reach = geometry.bounding_disc(pixels[mask.any(axis=0)])
    return Patch(lon=lon, lat=lat, window=Adaptive(radius_deg=reach))


def _layout_mask(stokes: str, pixels: Ints, layout: Layout, templates: Floats) -> Floats:
    """Each field's mask, which is zero also where a template has no data."""
    mask = np.ones((len(fields(stokes)), len(pixels)))
    if layout.mask is not None:
        mask *= layout.mask(pixels)
    for each, weight in zip(fields(stokes), mask, strict=True):
        weight[np.isnan(templates[:, each.rows]).any(axis=(0, 1))] = 0
    return mask


def _own_mask(stokes: str, pixels: Ints, recipe: MapRecipe, variance: Floats | None) -> Floats:
    """One map's mask for each field, which is zero also where its noise or filter has no data."""
    mask = np.ones((len(fields(stokes)), len(pixels)))
    if isinstance(recipe.filter, FilterMatrix):
        mask *= recipe.filter.coverage(pixels)
    if recipe.mask is not None:
        mask *= recipe.mask(pixels)
    if variance is not None:
        for each, weight in zip(fields(stokes), mask, strict=True):
            weight[np.isnan(variance[each.noise_rows]).any(axis=0)] = 0
    return mask


def _shared_mask(mask: Floats, own_masks: Iterable[Floats]) -> tuple[Floats, Floats]:
    """The mask times the least of the maps' own, and whether each map by itself would keep each
    pixel: (maps, fields, pixels).
    """
    least, seen = np.ones_like(mask), []
    for own in own_masks:
        np.minimum(least, own, out=least)
        seen.append((own > 0) & (mask > 0))
    return mask * least, np.array(seen)


def build_survey(
    *,
    geometry: Geometry,
    stokes: str,
    cl: Floats,
    maps: Sequence[MapRecipe],
    layout: Layout,
    bins: Bins,
    inputs: InputChoice | None = None,
    auto_spectra: bool = True,
    foregrounds: Foregrounds | None = None,
    calibration: Calibration = PERFECT,
) -> Survey:
    """The survey of any number of maps. `cl` is the CMB's: (spectra, lmax + 1) in µK²."""
    cl = _usable_spectra(stokes, cl)
    check_band_limit(geometry, cl.shape[1] - 1)
    for recipe in maps:
        check_hits(recipe)
    footprint = layout.patches is None
    discs = layout.patches or []
    pixels = (
        observable_pixels(geometry, layout.image) if footprint else covered_pixels(geometry, discs)
    )
    read = {
        number: recipe.variance(pixels)
        for number, recipe in enumerate(maps)
        if not isinstance(recipe.variance, NoiseModel)
    }
    templates = np.zeros((len(layout.templates), len(stokes), len(pixels)))
    for template, reader in zip(templates, layout.templates, strict=True):
        template[:] = reader(pixels)
    own_masks = (_own_mask(stokes, pixels, x, read.get(n)) for n, x in enumerate(maps))
    mask, seen = _shared_mask(_layout_mask(stokes, pixels, layout, templates), own_masks)
    names = [recipe.name for recipe in maps]
    check_each_sees_sky(names, seen)
    for text in cropping_warnings(names, seen, autos=auto_spectra):
        log.warning("%s", text)
    for weight in mask:
        weight[:] = taper_mask(geometry, pixels, weight, layout.taper_deg)
    if footprint:
        patches, kept = [_around(geometry, pixels, mask)], np.flatnonzero(mask.any(axis=0))
    else:
        patches = _kept_patches(geometry, pixels, mask, layout)
        kept = pixels.searchsorted(covered_pixels(geometry, patches))
    pixels, mask = pixels[kept], mask[:, kept]
    channels, power = [], np.zeros(cl.shape[1])
    for number, recipe in enumerate(maps):
        signal = recipe.signal(stokes, cl)
        if isinstance(recipe.variance, NoiseModel):
            variance = recipe.variance.variance(geometry, stokes, pixels, patches[0], signal)
        else:
            variance = np.nan_to_num(read.pop(number)[:, kept])
        foreground_map = recipe.foreground_map(pixels) if recipe.foreground_map else None
        noise = recipe.noise.with_variance(variance)
        channel = Channel(recipe.beam, noise, recipe.name, recipe.passband, foreground_map)
        channels.append(replace(channel, splits=recipe.splits))
        power += signal + np.median((variance[0] * geometry.areas(pixels))[mask[0] > 0])
    survey = Survey(
        geometry=geometry,
        stokes=stokes,
        cl=cl,
        channels=tuple(channels),
        pixels=pixels,
        mask=mask,
        patches=tuple(patches),
        footprint=footprint,
        ells=choose_inputs(patches, bins, power, inputs or InputChoice()),
        remove_dipole=layout.remove_dipole and "I" in stokes,
        templates=np.nan_to_num(templates[..., kept]),
        purify=layout.purify and "Q" in stokes,
        auto_spectra=auto_spectra,
        foregrounds=foregrounds,
        calibration=calibration,
    )
    for text in unlike_pattern_warnings(survey):
        log.warning("%s", text)
    chosen = with_windows(combined(survey), same_weights=layout.same_weights)
    survey = replace(survey, windows=chosen.windows, weight_maps=chosen.weight_maps)
    survey = with_local_pixel_window(survey, [recipe.averaged for recipe in maps])
    return with_filters(survey, maps, layout) if any(x.filter for x in maps) else survey


def survey_bytes(sizes: Sizes, templates: int) -> float:
    """The pixels with their masks and weights, and the maps of more channels and templates."""
    further_maps = sizes.parameters * (40 * (sizes.channels - 1) + 24 * templates)
    return (sizes.by_stokes(110, 350) + further_maps) * sizes.pixels
