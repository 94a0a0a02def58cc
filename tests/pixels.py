"""Where pixels lie, and skies on them, from healpy for an nside and from pixell for CAR."""

from functools import cache

import healpy as hp
import numpy as np
from pixell import curvedsky, enmap

from gaborcl._sphere.car import Car


def named(geometry):
    """As the functions here take it."""
    return geometry if isinstance(geometry, Car) else geometry.nside


@cache
def _whole_sky(car):
    """pixell's geometry, and the index that lists its pixels from the north and eastward from 0."""
    variant = {0.5: "fejer1", 1.0: "cc"}[car.offset]
    shape, wcs = enmap.fullsky_geometry(res=np.pi / car.steps, variant=variant)
    wcs.wcs.crval[0] = 0
    wcs.wcs.crpix[0] = shape[1] // 2
    dec, ra = (np.degrees(axis).round(9) for axis in enmap.posaxes(shape, wcs))
    rows = [row for row in np.argsort(-dec) if abs(dec[row]) < 90]
    return shape, wcs, (..., *np.ix_(rows, np.argsort(ra % 360)))


def _listed(car, maps):
    return np.asarray(maps)[_whole_sky(car)[2]].reshape(*maps.shape[:-2], -1)


def vectors(where, pixels):
    """x, y and z."""
    if not isinstance(where, Car):
        return hp.pix2vec(where, pixels)
    dec, ra = _listed(where, enmap.posmap(*_whole_sky(where)[:2]))[:, pixels]
    return hp.ang2vec(np.pi / 2 - dec, ra).T


def areas(where, pixels):
    if not isinstance(where, Car):
        return np.full(len(pixels), hp.nside2pixarea(where))
    return _listed(where, enmap.pixsizemap(*_whole_sky(where)[:2]))[pixels]


def stokes_maps(where, alm):
    """I, Q and U of T, E and B."""
    if not isinstance(where, Car):
        return hp.alm2map(alm, where, pol=True)
    shape, wcs, _ = _whole_sky(where)
    return _listed(where, curvedsky.alm2map(alm, enmap.zeros((3, *shape), wcs)))


def gradient(where, alm):
    """∂θ + i ∂φ/sin θ."""
    if not isinstance(where, Car):
        _, south, east = hp.alm2map_der1(alm, where)
        return south + 1j * east
    shape, wcs, _ = _whole_sky(where)
    north, east = _listed(where, curvedsky.alm2map(alm, enmap.zeros((2, *shape), wcs), deriv=True))
    return -north + 1j * east
