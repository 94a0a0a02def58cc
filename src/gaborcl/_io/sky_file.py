"""Maps that we write, as HEALPix or CAR FITS files."""

from collections.abc import Mapping
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._io.car_file import header_of
from gaborcl._io.pixel_order import PixelOrder
from gaborcl._io.store import FORMAT_VERSION, atomic
from gaborcl._sphere.car import CarImage
from gaborcl._sphere.geometry import Geometry
from gaborcl._types import Floats, Ints

_COLUMNS = {"I": "TEMPERATURE", "Q": "Q_POLARISATION", "U": "U_POLARISATION"}


def map_extension(maps: Mapping[str, Floats], unit: str, image: CarImage | None) -> Any:
    """The FITS extension of maps by their names: a table of whole HEALPix maps in RING order, or
    else the planes of an `image`, each flattened.
    """
    from astropy.io import fits

    if image:
        extension = fits.ImageHDU(np.array([*maps.values()], np.float32).reshape(-1, *image.shape))
        extension.header.update(header_of(image), BUNIT=unit)
        extension.header.update({f"PLANE{n}": name for n, name in enumerate(maps, 1)})
    else:
        count = len(next(iter(maps.values())))
        columns = [fits.Column(name, "E", unit, array=values) for name, values in maps.items()]
        extension = fits.BinTableHDU.from_columns(columns)
        extension.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=isqrt(count // 12))
        extension.header.update(
            INDXSCHM="IMPLICIT", OBJECT="FULLSKY", FIRSTPIX=0, LASTPIX=count - 1
        )
    extension.header.update(POLCCONV="COSMO", GABORFMT=FORMAT_VERSION)
    return extension


def laid_out(values: Floats, pixels: Ints, geometry: Geometry, image: CarImage | None) -> Floats:
    """Values (..., pixels) as `map_extension` takes them, with zeros elsewhere."""
    order = PixelOrder(geometry, image=image)
    whole, places = np.zeros((*values.shape[:-1], order.size), np.float32), order.places(pixels)
    whole[..., places[places >= 0]] = values[..., places >= 0]
    return whole


def write_sky(path: Path, values: Floats, stokes: str, image: CarImage | None) -> None:
    """Maps (Stokes parameters, `laid_out` pixels) in µK. Most codes expect an I before Q and U, so
    a sky that lacks it gets zeros.
    """
    from astropy.io import fits

    by_name = {"I": np.zeros(values.shape[1])} | dict(zip(stokes, values, strict=True))
    extension = map_extension({_COLUMNS[name]: x for name, x in by_name.items()}, "uK_CMB", image)
    # pixell reads the primary image.
    primary = fits.PrimaryHDU(extension.data, extension.header) if image else fits.PrimaryHDU()
    with atomic(path) as partial:
        fits.HDUList([primary] if image else [primary, extension]).writeto(partial)
