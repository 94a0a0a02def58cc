"""A simulated sky as a HEALPix FITS file."""

from math import isqrt
from pathlib import Path

import numpy as np

from gaborcl._io.store import FORMAT_VERSION, atomic
from gaborcl._types import Floats

_COLUMNS = {"I": "TEMPERATURE", "Q": "Q_POLARISATION", "U": "U_POLARISATION"}


def write_sky(path: Path, values: Floats, stokes: str) -> None:
    """Maps (Stokes parameters, RING pixels) in µK. Most codes expect an I before Q and U, so a sky
    that lacks it gets zeros.
    """
    from astropy.io import fits

    count = values.shape[1]
    by_name = {"I": np.zeros(count)} | dict(zip(stokes, values, strict=True))
    columns = [fits.Column(_COLUMNS[name], "E", "uK_CMB", array=x) for name, x in by_name.items()]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=isqrt(count // 12))
    table.header.update(INDXSCHM="IMPLICIT", OBJECT="FULLSKY", FIRSTPIX=0, LASTPIX=count - 1)
    table.header.update(POLCCONV="COSMO", GABORFMT=FORMAT_VERSION)
    with atomic(path) as partial:
        table.writeto(partial)
