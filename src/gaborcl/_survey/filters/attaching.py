"""Giving a survey its filters, and all that has passed through them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._sphere.car import Car, observable_pixels
from gaborcl._sphere.geometry import moved
from gaborcl._survey.filters.fourier import FourierCut
from gaborcl._survey.filters.interface import Filter
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._survey.filters.matrix_checks import check_on_hits, check_own_weights
from gaborcl._survey.filters.pipeline import Pipeline
from gaborcl._survey.filters.placing import distinct, scans_of
from gaborcl._survey.filters.scans import ScanPattern
from gaborcl._survey.mask import taper_mask
from gaborcl._survey.noise import NoiseModel
from gaborcl._survey.recipe import Layout, MapRecipe, Reader
from gaborcl._survey.sources.stored import StoredNoise
from gaborcl._survey.survey import Survey, drawn_pixels
from gaborcl._survey.templates import dipoles
from gaborcl._types import Floats, Ints

# Of a map's largest value.
_ROUNDING = 1e-5


def check_hits(recipe: MapRecipe) -> None:
    """Refuse a matrix that does not lie where the noise map does."""
    if isinstance(recipe.filter, FilterMatrix) and not isinstance(recipe.variance, NoiseModel):
        # The first and last rows are on the diagonal. QU is 0 where nothing is observed.
        observed = np.isfinite(recipe.variance(recipe.filter.pixels)[[0, -1]]).any(axis=0)
        check_on_hits(recipe.filter, np.asarray(observed))


def _as_seen(own: Filter | Pipeline | None, read: Reader, pixels: Ints) -> Floats:
    """A map of the sky (Stokes parameters, pixels) through a filter that we can apply."""
    if not isinstance(own, Filter):
        return read(pixels)
    filtered = own.apply(read(own.pixels).astype(np.float32)[..., None])[..., 0]
    return moved(filtered.astype(float), own.pixels, pixels)


def _filtered_templates(survey: Survey, layout: Layout) -> Floats:
    """The templates as each filter leaves them, and likewise any monopole and dipole that are
    removed. A template may have entered before the filter or after it, so both forms go.
    """

    def whole(template: Reader) -> Reader:
        return lambda pixels: np.nan_to_num(template(pixels))

    def dipole(number: int) -> Reader:
        in_temperature = np.eye(len(survey.stokes))[:, :1]
        return lambda pixels: in_temperature * dipoles(survey.geometry.vectors(pixels).T)[number]

    readers = [*map(whole, layout.templates), *map(dipole, range(4 * survey.remove_dipole))]
    found = []
    for own in (x for x in survey.filters if isinstance(x, Filter)):
        for read in readers:
            filtered = _as_seen(own, read, survey.pixels)
            # What is left of a map that the filter removes is rounding.
            if np.abs(filtered).max() > _ROUNDING * np.abs(read(own.pixels)).max():
                found.append(filtered)
    return np.reshape(found, (len(found), *survey.templates.shape[1:]))


def _notice_white_noise(survey: Survey) -> None:
    whole = [channel for channel in survey.channels if not channel.splits]
    behind_pipelines = [x for x in whole if isinstance(survey.filter_of(x), Pipeline)]
    if survey.auto_spectra and any(x.noise.is_white and x.variance.any() for x in behind_pipelines):
        log.warning(
            "With a pipeline, noise is taken as it is in the filtered map, and this noise is "
            "white. A real map's is not, so its band powers would be biased. Give its noise "
            "simulations as noise.files, or give splits."
        )


def _fourier_filter(survey: Survey, cut: FourierCut, taper_deg: float) -> Filter:
    """Its taper is the mask's, and one as wide inside the rim of the survey's pixels."""
    geometry, pixels = survey.geometry, survey.pixels
    if not isinstance(geometry, Car):
        raise InputError(f"filter.fourier needs CAR pixels, and not {geometry}. Remove it.")
    taper = survey.mask.repeat([field.parts for field in survey.fields], axis=0)
    if not survey.footprint:
        inner = ~np.isin(pixels, geometry.edge(pixels))
        taper = taper * taper_mask(geometry, pixels, 1.0 * inner, taper_deg)
    return cut.over(geometry, pixels, taper)


def with_filters(survey: Survey, maps: Sequence[MapRecipe], layout: Layout) -> Survey:
    """A survey whose windows are chosen, with each map's filter."""
    geometry, pixels = survey.geometry, survey.pixels

    def variance(recipe: MapRecipe, where: Ints) -> Floats:
        if not isinstance(recipe.variance, NoiseModel):
            return recipe.variance(where)
        patch, signal = survey.patches[0], recipe.signal(survey.stokes, survey.cl)
        return recipe.variance.variance(geometry, survey.stokes, where, patch, signal, on=pixels)

    def placed(recipe: MapRecipe) -> Filter | Pipeline | None:
        if isinstance(recipe.filter, FourierCut):
            return _fourier_filter(survey, recipe.filter, layout.taper_deg)
        if not isinstance(recipe.filter, ScanPattern):
            return recipe.filter
        field = survey.fields[-1]
        region = geometry.union([observable_pixels(geometry, layout.image), pixels])
        return scans_of(
            recipe.filter, geometry, pixels, lambda x: field.variance(variance(recipe, x)), region
        )

    filters, numbers = distinct([placed(recipe) for recipe in maps])
    drawn, channels = drawn_pixels(geometry, pixels, filters), []
    for recipe, channel, number in zip(maps, survey.channels, numbers, strict=True):
        own = None if number is None else filters[number]
        drawn_variance = np.nan_to_num(variance(recipe, drawn))
        if isinstance(own, FilterMatrix) and not isinstance(recipe.noise, StoredNoise):
            on_its_pixels = moved(drawn_variance, drawn, own.pixels)
            check_own_weights(own, on_its_pixels, roughly=bool(recipe.splits))
        foreground = _as_seen(own, recipe.foreground_map, pixels) if recipe.foreground_map else None
        channels.append(
            replace(
                channel, filter=number, drawn_variance=drawn_variance, foreground_map=foreground
            )
        )
    survey = replace(survey, channels=tuple(channels), filters=filters)
    _notice_white_noise(survey)
    templates = np.concatenate([survey.templates, _filtered_templates(survey, layout)])
    return replace(survey, templates=templates)
