from dataclasses import replace

import dense
import numpy as np
import pytest
from surveys import holes, lumpy, small_survey

from gaborcl import Adaptive, Bins, Gaussian, Patch, TopHat
from gaborcl._core.bands import make_bands
from gaborcl._core.beams import gaussian_beam
from gaborcl._core.bound import error_bound
from gaborcl._core.build import analytic_model
from gaborcl._core.estimate import Estimator
from gaborcl._core.inputs import choose_inputs
from gaborcl._core.survey import make_survey


def radial(lat, radius_deg, edge_ratio):
    return lambda nside, pixels: (
        (1 + (edge_ratio - 1) * (dense.angles(nside, pixels, 0, lat) / radius_deg) ** 2) ** 2
        / edge_ratio
    )


# Off the pole the patch holds a few per cent more or fewer pixels than the pole's rings do.
@pytest.mark.parametrize(("lat", "tolerance"), [(90, 1e-3), (30, 3e-2)])
def test_bound_is_that_of_the_dense_fisher_matrix(lat, tolerance):
    survey = small_survey(
        [Patch(lon=0, lat=lat, window=TopHat(radius_deg=40))], pattern=radial(lat, 40, 3)
    )
    bands = make_bands(Bins(edges=(2, 12, 22, 30)), survey.cl, survey.ells)
    slopes = np.array(
        [dense.sky_covariance(16, survey.pixels, cl * survey.transfer) for cl in bands.spectra[:-1]]
    )
    weighted = np.linalg.solve(
        np.tensordot(bands.fiducial, slopes, 1) + np.diag(survey.channels[0].variance), slopes
    )
    truth = np.sqrt(np.linalg.inv(dense.traces(weighted, weighted) / 2).diagonal())[:3]
    np.testing.assert_allclose(error_bound(survey, bands, bands.fiducial), truth, rtol=tolerance)


@pytest.mark.parametrize(
    "options", [{"pattern": lumpy}, {"mask": holes}, {"noise": 0}, {"cross": True}]
)
def test_there_is_no_bound_without_the_symmetry(options):
    survey = small_survey([Patch(lon=0, lat=90, window=TopHat(radius_deg=40))], **options)
    bands = make_bands(Bins(edges=(2, 33)), survey.cl, survey.ells)
    assert np.isnan(error_bound(survey, bands, bands.fiducial)).all()


def errors_by_window(beam_arcmin=None, **options):
    """gls errors with Gaussian, top-hat and adaptive windows of one radius, and their bound."""
    bins, errors = Bins(edges=(2, 34, 66, 98, 130, 162, 194, 226, 257)), []
    base = small_survey([Patch(lon=0, lat=90, window=TopHat(radius_deg=30))], nside=128, **options)
    channels = (
        [replace(base.channels[0], beam=gaussian_beam(beam_arcmin, 256))]
        if beam_arcmin
        else base.channels
    )
    for window in (
        Gaussian(fwhm_deg=23.5, radius_deg=30),
        TopHat(radius_deg=30),
        Adaptive(radius_deg=30),
    ):
        patches = [Patch(lon=0, lat=90, window=window)]
        ells = choose_inputs(patches, bins, 128, base.cl, channels)
        survey = make_survey(
            nside=128,
            cl=base.cl,
            channels=channels,
            pixels=base.pixels,
            mask=base.mask,
            patches=patches,
            ells=ells,
            remove_dipole=False,
        )
        model = analytic_model(survey, bins)
        estimator = Estimator(model, "gls")
        errors.append(estimator.forecast().errors)
    return *errors, error_bound(survey, model.bands, estimator.asymptote)


@pytest.mark.parametrize("edge_ratio", [1, 5, 20])
def test_adaptive_windows_come_near_the_bound(edge_ratio):
    gaussian, tophat, adaptive, bound = errors_by_window(pattern=radial(90, 30, edge_ratio))
    assert (adaptive < 1.03 * np.minimum(gaussian, tophat)).all()
    assert (bound <= adaptive).all()
    assert adaptive[0] < 1.08 * bound[0] and (adaptive[1:] < 1.04 * bound[1:]).all()


def test_adaptive_tapers_hold_leakage_down_without_noise():
    gaussian, tophat, adaptive, _ = errors_by_window(beam_arcmin=90, noise=0)
    assert tophat[-1] > 2.5 * adaptive[-1]
    assert (adaptive < 0.7 * gaussian).all()
    # Where the taper sets in, it costs a little more than the leakage would.
    assert (adaptive < 1.06 * tophat).all()
