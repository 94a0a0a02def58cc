"""CAR files for the tests, all written by pixell."""

import numpy as np
from astropy.io import fits
from pixell import enmap

IAU = {"POLCCONV": "IAU"}


def geometry(steps, variant="fejer1", box_deg=None):
    """The whole sky, or what it has of a box ((dec, RA), (dec, RA))."""
    shape, wcs = enmap.fullsky_geometry(res=np.pi / steps, variant=variant)
    return enmap.subgeo(shape, wcs, box=np.radians(box_deg)) if box_deg else (shape, wcs)


def write(path, values, **keywords):
    enmap.write_map(str(path), values)
    for name, value in keywords.items():
        fits.setval(path, name, value=value)
    return path


def to_iau(iqu):
    return iqu * np.array([1, 1, -1])[:, None, None]
