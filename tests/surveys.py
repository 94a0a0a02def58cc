"""Small surveys for the tests of the numerics."""

import healpy as hp
import numpy as np

from gaborcl._core.beams import gaussian_beam
from gaborcl._core.survey import Channel, footprint, make_survey


def toy_cl(lmax):
    """A plateau with one broad peak, in µK²."""
    ell = np.arange(2, lmax + 1)
    dl = 1000 + 2500 * np.exp(-0.5 * ((ell - 0.5 * lmax) / (0.2 * lmax)) ** 2)
    return np.concatenate([[0, 0], 2 * np.pi * dl / (ell * (ell + 1))])


def lumpy(nside, pixels):
    """A variance pattern with no symmetry, which ranges over a factor of about 10."""
    x, y, z = hp.pix2vec(nside, pixels)
    return np.exp(np.sin(5 * x + 1) * np.cos(4 * y) + 0.3 * z)


def holes(nside, pixels, count=60, radius_deg=5):
    """A binary mask of round holes at fixed random places."""
    centres = np.random.default_rng(5).normal(size=(count, 3))
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    nearest = (centres @ np.array(hp.pix2vec(nside, pixels))).max(axis=0)
    return 1.0 * (nearest < np.cos(np.radians(radius_deg)))


def small_survey(
    patches,
    *,
    nside=16,
    ells=None,
    noise=1.0,
    pattern=None,
    mask=None,
    remove_dipole=False,
    cross=False,
):
    """lmax is 2·nside, and `noise` = 1 puts S/N = 1 at ℓ = 1.25·nside."""
    lmax = 2 * nside
    cl, pixels = toy_cl(lmax), footprint(nside, patches)
    beam = gaussian_beam(3000 / nside, lmax)
    variance = noise * (cl * beam**2)[5 * nside // 4] / hp.nside2pixarea(nside)
    variance = variance * (pattern(nside, pixels) if pattern else np.ones(len(pixels)))
    channels = [Channel(beam, variance)]
    if cross:
        channels.append(Channel(gaussian_beam(4500 / nside, lmax), variance / lumpy(nside, pixels)))
    return make_survey(
        nside=nside,
        cl=cl,
        channels=channels,
        pixels=pixels,
        mask=mask(nside, pixels) if mask else np.ones(len(pixels)),
        patches=patches,
        ells=np.arange(4, lmax - 1, 5) if ells is None else np.asarray(ells),
        remove_dipole=remove_dipole,
    )
