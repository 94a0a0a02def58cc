"""Temperature maps, masks and noise maps, read at the pixels that the patches need.

`pixels` are sorted, distinct RING indices. Results are float64 and have their shape.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from gaborcl._core.sphere import to_nested, to_ring
from gaborcl._errors import InputError, log
from gaborcl._io import units
from gaborcl._io.columns import choose_column, find_columns
from gaborcl._io.healpix_file import Column, HealpixFile, keyword, open_healpix
from gaborcl._types import Floats, Ints

_FRAMES = {
    "galactic": "G|GAL.*",
    "ecliptic": "E|ECL.*",
    "equatorial": "C|Q|EQ.*|CEL.*|ICRS|FK5|J2000",
}
_ORDERINGS = {"RING": "ring", "NEST": "nested", "NESTED": "nested"}
_TEMPERATURE = "t|i|temp|temperature|istokes|stokesi|intensity|signal"
_NO_UNIT = ("unknown", "none", "n/a", "na", "dimensionless")
_SUBPIXELS_AT_ONCE = 1 << 21
_MASK_ROUNDING = 1e-6


@dataclass(frozen=True)
class MapFile:
    """A HEALPix file and what the config says of it, under the config key `key`.

    `column` is a name, or a number from 0 that does not count a column of pixel indices.
    """

    path: Path
    key: str
    column: str | int | None = None
    ordering: str | None = None
    unit: str | None = None

    def __str__(self) -> str:
        return f"{self.path} ({self.key}.file)"


@dataclass(frozen=True)
class MapHeader:
    """`frame` is galactic, ecliptic or equatorial, or None if the file does not say."""

    nside: int
    frame: str | None


def read_header(source: MapFile) -> MapHeader:
    """Check what can be checked without reading the pixels."""
    file = _open(source)
    _is_nested(source, file)
    if source.column is not None:
        _column(source, file)
    stated = [keyword(file.keywords, name) for name in ("COORDSYS", "COORD")]
    frames = [f for f, form in _FRAMES.items() if any(re.fullmatch(form, s) for s in stated)]
    if len(frames) > 1:
        raise InputError(
            f"{source} has COORDSYS = {stated[0]} but COORD = {stated[1]}. Correct its header."
        )
    return MapHeader(file.nside, frames[0] if frames else None)


def check_frames(sources: Sequence[MapFile]) -> None:
    """Refuse files whose headers name different coordinate frames."""
    frames = {read_header(source).frame: source for source in sources}
    stated = [f"{source} is {frame}" for frame, source in frames.items() if frame]
    if len(stated) > 1:
        raise InputError(
            f"The coordinate frames differ: {' but '.join(stated)}. "
            "Rotate them to one frame, for example with healpy.Rotator."
        )


def read_temperature(source: MapFile, pixels: Ints) -> Floats:
    """The temperature in µK, NaN where it is missing."""
    file = _open(source)
    column = _column(source, file, obvious=_TEMPERATURE)
    return _factor(source, column.unit, units.microkelvin) * _read(source, file, column, pixels)


def read_mask(source: MapFile, nside: int, pixels: Ints) -> Floats:
    """Weights in [0, 1] at pixels of `nside`, which need not be the file's; 0 where missing.

    A pixel coarser than the file's is 0 if any of its sub-pixels is, and their mean if not.
    """
    file = _open(source)
    column = _column(source, file)

    def weights(pixels: Ints, *, nested: bool) -> Floats:
        values: Floats = np.nan_to_num(_read(source, file, column, pixels, nested=nested))
        outside = values[np.abs(values - 0.5) > 0.5 + _MASK_ROUNDING]
        if outside.size:
            raise InputError(
                f"{source} holds {outside[0]:g}, but a mask lies between 0 (masked) and 1 (kept). "
                f"Rescale it, or choose another {source.key}.column."
            )
        return values.clip(0, 1)

    if file.nside == nside:
        return weights(pixels, nested=False)
    log.warning("%s has nside %d and is resampled to %d.", source, file.nside, nside)
    nest = to_nested(nside, pixels)
    if file.nside < nside:
        parents, back = np.unique(nest // (nside // file.nside) ** 2, return_inverse=True)
        return weights(parents, nested=True)[back]
    children = (file.nside // nside) ** 2
    step = max(1, _SUBPIXELS_AT_ONCE // children)
    mask = np.empty(len(pixels))
    for first in range(0, len(pixels), step):
        fine = nest[first : first + step, None] * children + np.arange(children)
        values = weights(fine.ravel(), nested=True).reshape(fine.shape)
        mask[first : first + step] = values.mean(axis=1) * values.all(axis=1)
    return mask


def read_variance(
    source: MapFile, pixels: Ints, *, kind: Literal["rms", "variance", "hits"], sigma0: float | None
) -> Floats:
    """The noise variance of each pixel in µK², NaN where it is unobserved.

    For hits it is sigma0²/hits, with `sigma0` in `source.unit`, or in µK if that is None.
    """
    file = _open(source)
    column = _column(source, file)
    values = _read(source, file, column, pixels)
    if np.any(values < 0):
        raise InputError(
            f"{source} holds {np.nanmin(values):g}, but {kind} cannot be negative. "
            f"Check {source.key}.file and {source.key}.column."
        )
    values[values == 0] = np.nan
    if kind == "variance":
        return values * _factor(source, column.unit, units.microkelvin_power)
    if kind == "rms":
        return (values * _factor(source, column.unit, units.microkelvin)) ** 2
    if sigma0 is None:
        raise InputError(f"{source} holds hits. Set {source.key}.sigma0 to the rms of one hit.")
    factor = _factor(source, "", units.microkelvin) if source.unit else 1.0
    return (sigma0 * factor) ** 2 / values


def _open(source: MapFile) -> HealpixFile:
    return open_healpix(source.path, str(source))


def _column(source: MapFile, file: HealpixFile, *, obvious: str | None = None) -> Column:
    names = [column.name for column in file.columns]
    found = find_columns(names, obvious) if obvious else []
    number = choose_column(names, source.column, obvious=found, label=str(source), key=source.key)
    return file.columns[number]


def _read(
    source: MapFile, file: HealpixFile, column: Column, pixels: Ints, *, nested: bool = False
) -> Floats:
    if _is_nested(source, file) != nested:
        pixels = (to_ring if nested else to_nested)(file.nside, pixels)
    return file.read(column, pixels)


def _is_nested(source: MapFile, file: HealpixFile) -> bool:
    text = keyword(file.keywords, "ORDERING")
    if "UNIQ" in text:
        raise InputError(f"{source} is a multi-order map. Flatten it to one nside.")
    stated, given = _ORDERINGS.get(text), _ORDERINGS.get((source.ordering or "").upper())
    if not (stated or given):
        raise InputError(
            f"{source} does not state its pixel ordering. "
            f"Set {source.key}.ordering to ring or nested."
        )
    if stated and given and stated != given:
        raise InputError(
            f"{source} says that it is {stated}, but {source.key}.ordering is {given}. "
            "Remove the key, or correct the header."
        )
    return (stated or given) == "nested"


def _factor(source: MapFile, stated: str, convert: Callable[[str], float | None]) -> float:
    """The one factor on which the header's unit, `stated`, and the config's agree."""
    key = f"{source.key}.unit"
    stated = "" if stated.lower() in _NO_UNIT else stated
    header, config = convert(stated), convert(source.unit or "")
    if source.unit and not config:
        raise InputError(
            f"{key} is {source.unit!r}, which does not suit {source}. Use K, mK or uK."
        )
    if units.needs_frequency(stated):
        raise InputError(f"{source} is in {stated}. Convert it to thermodynamic temperature.")
    if stated and not header:
        if units.microkelvin_squared(stated):
            raise InputError(
                f"{source} is in {stated}, so it holds a variance. Choose another "
                f"{source.key}.column or, for a noise map, set kind to variance."
            )
        if not config:
            raise InputError(f"{source} has the unknown unit {stated!r}. Set {key} to K, mK or uK.")
        log.warning("%s has the unknown unit %r and is read as %s.", source, stated, source.unit)
    if header and config and header != config:
        raise InputError(
            f"{source} says that it is in {stated}, but {key} is {source.unit}. "
            "Remove the key, or correct the header."
        )
    if factor := header or config:
        return factor
    raise InputError(f"{source} does not state its unit. Set {key} to K, mK or uK.")
