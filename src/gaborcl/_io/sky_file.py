"""A simulated sky as a HEALPix FITS file."""

from collections.abc import Mapping
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._io.store import FORMAT_VERSION, atomic
from gaborcl._types import Floats

_COLUMNS = {"I": "TEMPERATURE", "Q": "Q_POLARISATION", "U": "U_POLARISATION"}


def healpix_table(columns: Mapping[str, Floats], unit: str) -> Any:
    """The FITS extension of whole maps in RING order."""
    from astropy.io import fits

    count = len(next(iter(columns.values())))
    described = [fits.Column(name, "E", unit, array=values) for name, values in columns.items()]
    table = fits.BinTableHDU.from_columns(described)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=isqrt(count // 12))
    table.header.update(INDXSCHM="IMPLICIT", OBJECT="FULLSKY", FIRSTPIX=0, LASTPIX=count - 1)
    table.header.update(POLCCONV="COSMO", GABORFMT=FORMAT_VERSION)
    return table


def write_sky(path: Path, values: Floats, stokes: str) -> None:
    """Maps (Stokes parameters, RING pixels) in µK. Most codes expect an I before Q and U, so a sky
    that lacks it gets zeros.
    """
    by_name = {"I": np.zeros(values.shape[1])} | dict(zip(stokes, values, strict=True))
    table = healpix_table({_COLUMNS[name]: x for name, x in by_name.items()}, "uK_CMB")
    with atomic(path) as partial:
        table.writeto(partial)
