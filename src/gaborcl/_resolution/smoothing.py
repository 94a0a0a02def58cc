"""A whole-sky map of any resolution, smoothed and taken to a survey's pixels."""

from collections.abc import Callable, Iterator

import numpy as np

from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.transform import Transform
from gaborcl._survey.fields import Field, fields
from gaborcl._types import Complexes, Floats, Ints

# A fine map is read in parts of this size, so that it is never held whole.
_PIXELS_AT_ONCE = 1 << 22
# HEALPix's sum over pixels is only near the integral, so what it leaves is analysed again.
_PASSES = 4


def _parts(geometry: Geometry) -> Iterator[Ints]:
    count = geometry.count
    for first in range(0, count, _PIXELS_AT_ONCE):
        yield np.arange(first, min(first + _PIXELS_AT_ONCE, count))


def _synthesise(transform: Transform, alm: Complexes, field: Field) -> Complexes:
    """T, or Q + iU."""
    mmax = transform.mmax(alm.shape[-1] - 1)
    return transform.synthesise(alm[:, : mmax + 1], field.spin)


def _coefficients(
    read: Callable[[Ints], Floats], geometry: Geometry, stokes: str, lmax: int
) -> list[Complexes]:
    """Each field's coefficients (parts, m, ℓ). Blank pixels count as zero."""
    found = [np.zeros((field.parts, lmax + 1, lmax + 1), complex) for field in fields(stokes)]
    # Far below the pixels' scale the sum is exact enough at once.
    for _ in range(_PASSES if 4 * lmax > geometry.sampled_limit else 1):
        before = [alm.copy() for alm in found]
        for pixels in _parts(geometry):
            transform, maps = Transform(geometry, pixels), np.nan_to_num(read(pixels))
            for field, alm, known in zip(fields(stokes), found, before, strict=True):
                rest = field.joined(maps)
                if known.any():
                    rest = rest - _synthesise(transform, known, field)
                added = transform.analyse(rest, lmax, field.spin, field.parts)
                alm[:, : added.shape[1]] += added
    return found


def smoothed_map(
    read: Callable[[Ints], Floats],
    read_geometry: Geometry,
    *,
    stokes: str,
    beam: Floats,
    geometry: Geometry,
    pixels: Ints,
) -> Floats:
    """The map that `read` gives at pixels of `read_geometry`, with each multipole times `beam`
    (2, lmax + 1), at `pixels` of `geometry`: (Stokes parameters, pixels), NaN where it is blank.
    """
    lmax = min(beam.shape[1] - 1, read_geometry.band_limit)
    transform = Transform(geometry, pixels)
    rows: list[Floats] = []
    coefficients = _coefficients(read, read_geometry, stokes, lmax)
    for field, alm in zip(fields(stokes), coefficients, strict=True):
        values = _synthesise(transform, alm * beam[field.spin_row, : lmax + 1], field)
        rows.extend(field.split(values))
    under, back = np.unique(read_geometry.pixels_at(geometry.vectors(pixels)), return_inverse=True)
    return np.where(np.isnan(read(under))[:, back], np.nan, rows)
