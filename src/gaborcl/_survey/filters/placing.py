"""From what the user says of each channel's filter to the filters of a survey."""

from collections.abc import Callable, Sequence

import numpy as np

from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.filters.fourier import FourierCut, FourierFilter
from gaborcl._survey.filters.interface import Filter
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._survey.filters.pipeline import Pipeline
from gaborcl._survey.filters.scans import ScanPattern, Scans
from gaborcl._types import Floats, Ints

FilterRecipe = FilterMatrix | ScanPattern | Pipeline | FourierCut


def scans_of(
    pattern: ScanPattern,
    geometry: Geometry,
    pixels: Ints,
    level: Callable[[Ints], Floats],
    region: Ints,
) -> Scans:
    """The scans of a survey on `pixels`, whose noise `level` is σ² of any pixels: NaN where they
    are unobserved, and 0 everywhere if there is no noise.

    They cross all that is observed. If that is the whole `region`, they cross the survey's pixels
    alone.
    """
    everywhere = level(region)
    observed = np.isfinite(everywhere)
    scanned = pixels if observed.all() else region[observed]
    variance = everywhere[region.searchsorted(scanned)]
    weights = 1 / variance if variance.all() else np.ones(len(scanned))
    return pattern.over(geometry, scanned, weights, needed=pixels)


def _is_same(first: Filter | Pipeline, second: Filter | Pipeline) -> bool:
    if isinstance(first, FourierFilter) and isinstance(second, FourierFilter):
        return first.cut == second.cut
    if not (isinstance(first, Scans) and isinstance(second, Scans)):
        return first is second
    same_scans = first.pattern == second.pattern and np.array_equal(first.pixels, second.pixels)
    return same_scans and np.allclose(first.weights, second.weights, rtol=1e-6, atol=0)


def distinct(
    filters: Sequence[Filter | Pipeline | None],
) -> tuple[tuple[Filter | Pipeline, ...], list[int | None]]:
    """Each channel's filter once, and each channel's place among those."""
    found: list[Filter | Pipeline] = []
    numbers: list[int | None] = []
    for own in filters:
        if own is None:
            numbers.append(None)
            continue
        same = [number for number, known in enumerate(found) if _is_same(known, own)]
        numbers.append(same[0] if same else len(found))
        if not same:
            found.append(own)
    return tuple(found), numbers
