"""CAR images, as pixell and ACT write them: where their pixels lie, and how to fetch some."""

import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._errors import InputError
from gaborcl._io.fits_file import Extension, keyword
from gaborcl._io.stored_column import Column, flagged_as_nan, image_column, number_or
from gaborcl._io.streams import open_bytes
from gaborcl._sphere.car import Car, CarImage
from gaborcl._types import Floats, Ints

FRAME_OF_AXES = {
    ("RA", "DEC"): "equatorial",
    ("GLON", "GLAT"): "galactic",
    ("ELON", "ELAT"): "ecliptic",
}
# Positions are rounded to this fraction of a pixel, so that the files of one grid agree.
_DIGITS = 4
# How far the last pixel around the sphere may lie from its place, in pixels.
_DRIFT = 0.02
_STOKES_CODES = {1: "I", 2: "Q", 3: "U"}
_REPROJECT = "Reproject it, for example with pixell."


def _axes(header: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(keyword(header, f"CTYPE{n}")[:4].rstrip("-") for n in (1, 2))


def has_sky_axes(extension: Extension) -> bool:
    """Whether it is an image whose header places it on the sky."""
    header = extension.header
    is_image = keyword(header, "XTENSION") in ("", "IMAGE") and header["NAXIS"] > 1
    return is_image and any(set(_axes(header)) == set(axes) for axes in FRAME_OF_AXES)


def stokes_axis(header: Mapping[str, Any]) -> int | None:
    """The number of the axis that the header calls STOKES."""
    return next((n for n in range(3, 10) if keyword(header, f"CTYPE{n}") == "STOKES"), None)


def _number(header: Mapping[str, Any], name: str, default: float, label: str) -> float:
    if math.isfinite(number := number_or(header.get(name, default), math.nan)):
        return number
    raise InputError(f"{label} has no number for {name}. Correct its header.")


def _steps_deg(header: Mapping[str, Any], label: str) -> list[float]:
    """Of longitude and of latitude, with their signs."""
    turning = ("PC1_2", "PC2_1", "CD1_2", "CD2_1", "CROTA2", "PV1_1", "PV1_2")
    if turned := [name for name in turning if _number(header, name, 0, label)]:
        raise InputError(
            f"{label} is turned by {turned[0]}, so its rows are no rings. {_REPROJECT}"
        )
    if {keyword(header, f"CUNIT{n}")[:3] for n in (1, 2)} - {"", "DEG"}:
        raise InputError(f"{label} does not give its axes in degrees. Convert its header.")
    return [
        _number(header, f"CD{n}_{n}", 0, label)
        or _number(header, f"CDELT{n}", math.nan, label) * _number(header, f"PC{n}_{n}", 1, label)
        for n in (1, 2)
    ]


def _count(span_deg: float, step_deg: float, multiple: int, label: str) -> int:
    count = span_deg / abs(step_deg) if step_deg else 0
    if round(count) < 4 or abs(count - multiple * round(count / multiple)) > _DRIFT:
        raise InputError(
            f"{label} has pixels of {60 * abs(step_deg):.6g}′, which do not divide 180°. Resample "
            "it to some that do."
        )
    return round(count)


def image_of(header: Mapping[str, Any], shape: tuple[int, int], label: str) -> CarImage:
    """Where an image of this `shape` lies, by the WCS in its `header`."""
    projection = keyword(header, "CTYPE1")[5:]
    if _axes(header) not in FRAME_OF_AXES or projection != "CAR":
        found = f"the axes {keyword(header, 'CTYPE1')} and {keyword(header, 'CTYPE2')}"
        raise InputError(f"{label} has {found}, where CAR has RA---CAR and DEC--CAR. {_REPROJECT}")
    if latitude := _number(header, "CRVAL2", 0, label):
        raise InputError(
            f"{label} has its reference point off the equator (CRVAL2 = {latitude:g}), so its rows "
            f"are no rings. {_REPROJECT}"
        )
    across, up = _steps_deg(header, label)
    columns, steps = _count(360, across, 2, label), _count(180, up, 1, label)
    strides = (-1 if up > 0 else 1, 1 if across > 0 else -1)
    # The first value's colatitude and longitude, in pixels.
    ring = steps / 2 + strides[0] * (1 - _number(header, "CRPIX2", math.nan, label))
    column = _number(header, "CRVAL1", 0, label) * columns / 360
    column += strides[1] * (1 - _number(header, "CRPIX1", math.nan, label))
    ring, column = round(ring, _DIGITS), round(column, _DIGITS)
    first = (math.ceil(ring) - 1, math.floor(column))
    car = Car(steps, columns, round(ring - first[0], _DIGITS), round(column - first[1], _DIGITS))
    return CarImage(car, shape, (first[0], first[1] % columns), strides)


def header_of(image: CarImage) -> dict[str, Any]:
    """The WCS keywords, in equatorial axes whatever the frame is."""
    car, (down, across) = image.geometry, image.strides
    # The reference point is in the middle, since a WCS reaches only 180° either way.
    middle = (image.shape[1] - 1) / 2
    longitude = (image.first[1] + car.shift + across * middle) * 360 / car.columns
    return {
        "CTYPE1": "RA---CAR",
        "CTYPE2": "DEC--CAR",
        "CUNIT1": "deg",
        "CUNIT2": "deg",
        "CDELT1": across * 360 / car.columns,
        "CDELT2": -down * 180 / car.steps,
        "CRVAL1": (longitude + 180) % 360 - 180,
        "CRVAL2": 0.0,
        "CRPIX1": 1 + middle,
        "CRPIX2": 1 - down * (image.first[0] + car.offset - car.steps / 2),
    }


def _names(header: Mapping[str, Any], label: str, *, of_noise: bool) -> list[str]:
    """What the planes hold, as far as their number tells."""
    lengths = [header[f"NAXIS{n}"] for n in range(3, header["NAXIS"] + 1)]
    lengths, count = [length for length in lengths if length > 1], math.prod(lengths)
    stokes = {2: "QU", 3: "IQU"}.get(lengths[0] if lengths else 1, "")
    if (axis := stokes_axis(header)) and header.get(f"NAXIS{axis}") == count:
        value, step, at = (
            _number(header, f"{x}{axis}", 1, label) for x in ("CRVAL", "CDELT", "CRPIX")
        )
        stokes = "".join(
            _STOKES_CODES.get(round(value + step * (n + 1 - at)), "?") for n in range(count)
        )
    if of_noise and stokes and lengths == [len(stokes)] * 2:
        return [a + b for a, b in product(stokes, stokes)]
    if len(stokes) == count:
        return [name * (1 + of_noise) for name in stokes]
    return [""] * count


@dataclass(frozen=True)
class CarFile:
    """A file's layout. Each plane of the `image` is a column."""

    path: Path
    label: str
    image: CarImage
    columns: list[Column]
    keywords: Mapping[str, Any]

    @classmethod
    def of(cls, path: Path, label: str, extension: Extension, *, of_noise: bool) -> "CarFile":
        header = extension.header
        image = image_of(header, (header["NAXIS2"], header["NAXIS1"]), label)
        try:
            first = replace(image_column(header, extension.start, extension.unit), size=image.size)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{label} has a header that does not describe its data. Write it again."
            ) from None
        plane = image.size * first.dtype.itemsize
        names = enumerate(_names(header, label, of_noise=of_noise))
        columns = [replace(first, name=name, start=first.start + n * plane) for n, name in names]
        return cls(path, label, image, columns, extension.keywords)

    @property
    def geometry(self) -> Car:
        return self.image.geometry

    @property
    def frame(self) -> str:
        return FRAME_OF_AXES[_axes(self.keywords)]  # type: ignore[index]

    def pixel_runs(self, size: int) -> Iterator[Ints]:
        """All its pixels, so many at a time."""
        for first in range(0, self.image.size, size):
            pixels = self.image.pixels_of(np.arange(first, min(first + size, self.image.size)))
            yield pixels[pixels >= 0]

    def read(self, column: Column, pixels: Ints) -> Floats:
        """Values at distinct pixels; NaN outside the image, and where flagged."""
        places, values = self.image.places(pixels), np.full(len(pixels), np.nan)
        order = np.argsort(places, kind="stable")[np.count_nonzero(places < 0) :]
        with open_bytes(self.path, self.label) as stream:
            values[order] = column.take(stream, places[order])
            # Only at its end does gzip notice that a file is cut short or corrupt.
            stream.seek(0, io.SEEK_END)
        return flagged_as_nan(values, self.keywords)
