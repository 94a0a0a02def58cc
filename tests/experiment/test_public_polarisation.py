"""Polarised maps made and analysed by Fortran HEALPix, which shares no convention with our code."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from experiments import observed
from montecarlo import threshold
from numpy.testing import assert_allclose

import gaborcl as gc

# From HEALPix's TT, EE, BB, TE, TB, EB.
OUR_ORDER = [0, 3, 1, 2, 4, 5]
WMAP = "wmap_band_iqumap_r9_7yr_W_v4_udgraded32"
EDGES = (20, 60, 100, 140, 180, 220)


@pytest.fixture(scope="module")
def synfast(public_data):
    """The model of a large cap of the simulated sky, and that sky."""
    cl = gc.read_spectrum(public_data / "synfast_input_cl.fits", stokes="IQU", kind="cl", lmax=256)
    instrument = gc.Instrument(nside=128, ordering="ring", beam=30)
    patch = gc.Patch(lon=0, lat=90, window=gc.TopHat(radius_deg=50, taper_deg=10))
    bins = gc.Bins(edges=EDGES, shape="template")
    model = gc.build_model(patch, instrument, bins, cl=cl, stokes="IQU")
    return model, gc.read_map(public_data / "synfast_iqu_map.fits", stokes="IQU")


def band_powers(model, sky):
    """With the errors that set the weights: the probes for the true ones are slow at this size."""
    weights = model._model.weights
    (values,) = weights.values(gc.pseudo_cl(model, sky, unit="uK")[None])
    return replace(weights.forecast(weights.guided), values=values)


@pytest.mark.slow
def test_the_simulated_sky_has_the_spectra_that_anafast_finds(synfast, public_data):
    result, ell = band_powers(*synfast), np.arange(257)
    pixel = np.array(hp.read_cl(public_data / "pixel_window_n0128.fits"))[:, :257]
    t, p = hp.gauss_beam(np.radians(0.5), 256, pol=True).T[:2] * pixel
    smoothing = np.array([t * t, t * p, p * p, p * p, t * p, p * p])
    cl = hp.read_cl(public_data / "synfast_anafast_cl.fits")[OUR_ORDER]
    dl = np.divide(cl, smoothing, out=0 * smoothing, where=ell >= 2) * ell * (ell + 1) / (2 * np.pi)
    expected = result.windows @ dl.ravel()
    pulls = (result.values - expected) / result.errors
    tt, te, ee, bb = (result.spectrum == name for name in ("TT", "TE", "EE", "BB"))
    assert np.abs(pulls[tt | te | ee]).max() < threshold(15)
    # With U or E of the wrong sign, TE would be far off.
    assert np.abs((result.values + expected) / result.errors)[te].max() > 10
    assert (np.abs(result.values[bb]) < 1e-3 * result.values[ee]).all()


@pytest.mark.parametrize("angle_deg", [-3, 0.5])
@pytest.mark.slow
def test_a_sky_turned_by_an_angle_gives_it_from_eb(synfast, angle_deg):
    """Turning Q + iU by 2α gives EB = ½ sin 4α (EE − BB) and EE − BB = cos 4α of what it was."""
    model, sky = synfast
    turned = (sky[1] + 1j * sky[2]) * np.exp(2j * np.radians(angle_deg))
    result = band_powers(model, [sky[0], turned.real, turned.imag])
    ee, bb, eb = (result.values[result.spectrum == name].sum() for name in ("EE", "BB", "EB"))
    found = np.degrees(np.arctan2(2 * eb, ee - bb)) / 4
    # E and B have their own weights and band shapes, so they sample the sky a little differently.
    assert found == pytest.approx(angle_deg, rel=0.03)


def test_wmaps_pseudo_spectra_are_those_of_fortran(public_data, tmp_path):
    """Anafast iterated three times, and we do not: healpy, with and without, gives that step."""
    sky = hp.read_map(public_data / f"{WMAP}.fits", field=(0, 1, 2), dtype=float)
    mask = hp.read_map(public_data / "wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits")
    sky[0] -= sky[0, mask > 0].mean()
    hp.write_map(tmp_path / "map.fits", np.where(mask, sky, hp.UNSEEN), dtype=float)
    whole_sky = {"lon": 0, "lat": 90, "window": {"shape": "tophat", "radius_deg": 180}}
    _, pseudo = observed(
        {
            "stokes": "IQU",
            "map": {"file": str(tmp_path / "map.fits"), "unit": "mK"},
            "mask": {"taper_deg": 0},
            "spectrum": {"file": str(public_data / "synfast_input_cl.fits"), "kind": "cl"},
            "noise": {"model": "uniform", "uk_arcmin": 400},
            "patches": [whole_sky],
            "bins": {"edges": [2, 65]},
            "inputs": {"ells": list(range(2, 65))},
            "purify": False,
            "remove_dipole": False,
        }
    )
    ours = 1e-6 * pseudo.reshape(6, -1)
    fortran = hp.read_cl(public_data / f"cl_{WMAP}_IQU_lmax64_rmmono_3iter.fits")[OUR_ORDER, 2:]
    # healpy's order is TT, EE, BB, TE, EB, TB.
    plain, iterated = (
        hp.anafast(sky * mask, lmax=64, iter=n)[[0, 3, 1, 2, 5, 4], 2:] for n in (0, 3)
    )
    scale = np.sqrt(fortran[[0, 0, 2, 3, 0, 2]] * fortran[[0, 2, 2, 3, 3, 3]])
    assert_allclose((ours + iterated - plain - fortran) / scale, 0, atol=1e-5)
