"""What decides the cost of `qml` and of the bound, known before the survey is built."""

from dataclasses import replace

import numpy as np

from gaborcl._estimators.interface import Situation
from gaborcl._estimators.qml.plan import Design
from gaborcl._experiment.reading import read_coverage, read_mask, read_noise_map
from gaborcl._experiment.settings import Settings
from gaborcl._io import maps
from gaborcl._survey import windows


def situation_of(settings: Settings, *, has_files: bool = True) -> Situation:
    """With the size of the patch, where that matters. A footprint counts as the whole sky unless
    the run `has_files` from its start.
    """
    situation = settings.config.situation
    if situation.iterates or "qml" not in settings.config.estimators:
        return situation
    design = design_of(settings)
    if situation.footprint and has_files:
        design = replace(design, radius=_footprint_radius(settings))
    return replace(situation, large=design.large)


def design_of(settings: Settings) -> Design:
    """A footprint counts as the whole sky."""
    config, first = settings.config, settings.patches[0]
    plain = not (
        config.filtered or config.templates or settings.mask or (config.mask and config.mask.holes)
    )
    plain &= all(noise.symmetric for noise in config.noises)
    polar = isinstance(config.patches, list) and windows.is_polar(
        settings.geometry, settings.patches
    )
    return Design(
        geometry=settings.geometry,
        lmax=settings.lmax,
        stokes=config.stokes,
        radius=windows.radius(first.window),
        bins=len(settings.bins.edges) - 1,
        patches=len(settings.patches),
        channels=len(settings.channels),
        correlated=not all(noise.is_white for noise in config.noises),
        symmetric=plain and polar,
    )


def _footprint_radius(settings: Settings) -> float:
    geometry, stokes = settings.geometry, settings.config.stokes
    pixels = settings.region()
    seen = read_mask(settings, pixels).any(axis=0)
    for channel in settings.channels:
        if channel.observed:
            seen &= read_coverage(settings, channel, pixels).any(axis=0)
        if channel.noise.file:
            seen &= np.isfinite(read_noise_map(settings, channel, pixels)).any(axis=0)
    for files in settings.templates:
        seen &= np.isfinite(maps.read_template(files, stokes, pixels)).any(axis=0)
    # An empty footprint is refused, with its cause, when the survey is built.
    radius_deg = geometry.bounding_disc(pixels[seen])[2] if seen.any() else 1
    return float(np.radians(radius_deg))
