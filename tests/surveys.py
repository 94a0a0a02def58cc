"""Small surveys for the tests of the numerics."""

from functools import partial

import healpy as hp
import numpy as np
from pixels import vectors

from gaborcl._estimators.gls import Gls
from gaborcl._estimators.model import Choices, Model
from gaborcl._resolution.instrument import gaussian_beam
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.bands import Bins
from gaborcl._survey.build import build_survey
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.inputs import InputChoice
from gaborcl._survey.noise import stokes_variance
from gaborcl._survey.recipe import Layout, MapRecipe


def toy_cl(lmax):
    """A plateau with one broad peak, in µK²."""
    ell = np.arange(2, lmax + 1)
    dl = 1000 + 2500 * np.exp(-0.5 * ((ell - 0.5 * lmax) / (0.2 * lmax)) ** 2)
    return np.concatenate([[0, 0], 2 * np.pi * dl / (ell * (ell + 1))])


def lumpy(nside, pixels):
    """A variance pattern with no symmetry, which ranges over a factor of about 10."""
    x, y, z = vectors(nside, pixels)
    return np.exp(np.sin(5 * x + 1) * np.cos(4 * y) + 0.3 * z)


def holes(nside, pixels, count=60, radius_deg=5):
    """A binary mask of round holes at fixed random places."""
    centres = np.random.default_rng(5).normal(size=(count, 3))
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    nearest = (centres @ np.array(vectors(nside, pixels))).max(axis=0)
    return 1.0 * (nearest < np.cos(np.radians(radius_deg)))


def toy_spectra(stokes, lmax, bb=0.1):
    """E is a tenth of T in amplitude, TE changes sign, and BB is `bb` times EE's level."""
    tt, ell = toy_cl(lmax), np.arange(lmax + 1)
    ee = 0.01 * tt * (0.3 + ell / lmax)
    known = {
        "TT": tt,
        "EE": ee,
        "BB": 0.01 * bb * tt,
        "TE": 0.6 * np.sqrt(tt * ee) * np.cos(5 * ell / lmax),
    }
    return np.array([known.get(name, 0 * tt) for name in SPECTRA[stokes]])


def small_survey(
    patches,
    *,
    nside=16,
    car=None,
    stokes="I",
    ells=None,
    noise=1.0,
    pattern=None,
    mask=None,
    cross=False,
    qu=0.0,
    bb=0.1,
    lmax=None,
    beam_arcmin=None,
    templates=(),
    more=(),
    auto_spectra=None,
    foregrounds=None,
    recipe=None,
    **layout,
):
    """lmax is 2·nside, and `noise` = 1 puts S/N = 1 at ℓ = 1.25·nside, for T and about so for B.

    `patches` None is a footprint, and `ells` "default" leaves the inputs to the product. `pattern`,
    `mask` and `templates` are functions of nside and pixels. `qu` correlates the noise of Q and U.
    `recipe` has further arguments of the first map's, and each of `more` those of another map.
    Any `car` pixels take the place of HEALPix's, also in those functions.
    """
    lmax, where = lmax or 2 * nside, car or nside
    beam = gaussian_beam(beam_arcmin or 3000 / nside, lmax)
    level = (
        noise * (toy_cl(lmax) * beam[0] ** 2)[min(5 * nside // 4, lmax)] / hp.nside2pixarea(nside)
    )

    def variance(pixels, extra=1):
        rows = stokes_variance(
            stokes, level * extra * (pattern(where, pixels) if pattern else 1 + 0 * pixels), 0.03
        )
        if qu:
            rows[-2], rows[-3] = qu * rows[-1], (1 + qu) * rows[-1]
        return rows

    maps = [MapRecipe(beam=beam, variance=variance, **(recipe or {}))]
    if cross:
        wider = gaussian_beam(4500 / nside, lmax)
        maps.append(MapRecipe(beam=wider, variance=lambda p: variance(p, 1 / lumpy(where, p))))
    for index, extra in enumerate(more):
        own = gaussian_beam((2000 + 1500 * index) / nside, lmax)
        maps.append(MapRecipe(beam=own, variance=partial(variance, extra=1.5 + index), **extra))
    ells = np.arange(4, lmax - 1, 5) if ells is None else ells
    return build_survey(
        geometry=car or Healpix(nside),
        stokes=stokes,
        cl=toy_spectra(stokes, lmax, bb),
        maps=maps,
        auto_spectra=not cross if auto_spectra is None else auto_spectra,
        foregrounds=foregrounds,
        layout=Layout(
            patches=patches,
            mask=mask and (lambda pixels: mask(where, pixels)),
            templates=[lambda pixels, f=f: f(where, pixels) for f in templates],
            **layout,
        ),
        bins=Bins(edges=(2, lmax + 1)),
        inputs=InputChoice(ells=None if isinstance(ells, str) else ells),
    )


def modelled(survey, bins, seed=1, **choices):
    """The survey's model with its weights made, whose simulations all have this seed."""
    model = Model(survey, Choices(bins, noise_seed=seed, **choices))
    model.probe_seed = seed
    assert model.weights
    return model


def fitted(survey, bins, seed=1, **choices):
    """The survey's model, simulator, covariance and `gls` estimator."""
    model = modelled(survey, bins, seed, **choices)
    return model, model.simulator(seed), model.covariance, Gls(model)
