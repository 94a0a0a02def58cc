"""The windows that the product chooses."""

import numpy as np
import pytest
from montecarlo import threshold
from surveys import holes, lumpy, modelled, small_survey

from gaborcl import Adaptive, Bins, Gaussian, InputError, Patch, Tabulated, TopHat
from gaborcl._moments.kernel import make_kernel
from gaborcl._survey import tapers


def leak(survey):
    """BB due to E over BB due to B, at each input, if B has a three-hundredth of E's power."""
    kernel = make_kernel(survey).values[0].reshape(3, 3, len(survey.ells), -1)
    return 300 * (kernel[1, 0] @ survey.cl[0]) / (kernel[1, 1] @ survey.cl[0])


@pytest.mark.parametrize(
    ("lat", "window"),
    [
        (90, TopHat(radius_deg=25)),
        (-35, Adaptive(radius_deg=19)),
        (10, Gaussian(fwhm_deg=20)),
        (50, TopHat(radius_deg=30, taper_deg=4)),
        (-70, Tabulated(theta_deg=(0, 10, 25), weight=(1, 0.9, 0.2))),
    ],
)
def test_pure_b_has_no_e_in_it(lat, window):
    options = {"nside": 128, "stokes": "QU", "ells": np.arange(20, 129, 9), "pattern": lumpy}
    patches = [Patch(lon=40, lat=lat, window=window)]
    assert leak(small_survey(patches, **options)).max() < 0.01
    assert leak(small_survey(patches, purify=False, **options)).max() > 1


def among_holes(footprint, **options):
    def mask(nside, pixels):
        return holes(nside, pixels, 100, 1.5) * (1 - footprint * holes(nside, pixels, 2, 35))

    patches = None if footprint else [Patch(lon=40, lat=25, window=TopHat(radius_deg=35))]
    return small_survey(patches, nside=64, stokes="QU", mask=mask, **options)


@pytest.mark.parametrize("footprint", [False, True])
def test_pure_b_stays_pure_around_holes(footprint):
    ells = np.arange(20, 65, 9)
    standard = leak(among_holes(footprint, ells=ells, purify=False)).max()
    # Tapers are chosen with their leak counted, so they are as pure as B and the noise are faint.
    faint = among_holes(footprint, ells=ells, bb=0.002, noise=0.02)
    assert (faint.view(0).weights("B")[:, faint.mask[0] == 0] == 0).all() and faint.masked
    assert leak(faint).max() < 0.01 * standard


@pytest.mark.parametrize("footprint", [False, True])
def test_where_b_is_bright_the_tapers_that_leak_give_smaller_errors(footprint, monkeypatch):
    accuracy = 0.02

    def bb_errors():
        survey = among_holes(footprint, ells=np.arange(8, 100, 4))
        model = modelled(survey, Bins(edges=(12, 28, 44, 60, 76)), accuracy=accuracy)
        parts = model.covariance.parts
        return np.sqrt(np.einsum("pbb->b", parts))[model.weights.bands.spectrum == "BB"]

    chosen = bb_errors()
    monkeypatch.setattr(tapers, "_LEAKY_PIXELS", ())
    gains = np.log(bb_errors() / chosen)
    chance = threshold(len(gains)) * np.sqrt(2) * accuracy
    assert gains.min() > -chance and gains.max() > chance, gains


def guided_errors(patches, bins, **options):
    weights = modelled(small_survey(patches, ells="default", **options), bins).weights
    return np.sqrt(weights.guided_covariance(weights.reported)[0].diagonal())


def test_adaptive_tapers_hold_leakage_down_without_noise():
    bins = Bins(edges=(2, 34, 66, 98, 130, 162, 194, 226, 257))
    gaussian, tophat, adaptive = (
        guided_errors([Patch(lon=0, lat=90, window=w)], bins, nside=128, beam_arcmin=90, noise=0)
        for w in (
            Gaussian(fwhm_deg=23.5, radius_deg=30),
            TopHat(radius_deg=30),
            Adaptive(radius_deg=30),
        )
    )
    assert tophat[-1] > 2.5 * adaptive[-1]
    assert (adaptive < 0.7 * gaussian).all()
    # Where the taper sets in, it costs a little more than the leakage would.
    assert (adaptive < 1.06 * tophat).all()


def test_a_footprint_weights_each_pixel_by_its_own_noise():
    survey = small_survey(
        None, nside=32, mask=lambda n, p: 1 - holes(n, p, 3, 30), pattern=lumpy, noise=30
    )
    view, level = survey.view(0), survey.channels[0].variance[0]
    noisy = view.weights()[view.windows("T").window_of[-1]]
    assert np.corrcoef(noisy, 1 / level)[0, 1] > 0.98
    with pytest.raises(InputError, match="footprint is wholly masked"):
        small_survey(None, mask=lambda n, p: 0.0 * p)
