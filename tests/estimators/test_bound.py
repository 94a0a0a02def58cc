import dense
import numpy as np
import pytest
from dense_fisher import optimal_errors
from surveys import fitted, holes, lumpy, small_survey

from gaborcl._estimators.limits import bound
from gaborcl._estimators.limits.bound import error_bound
from gaborcl._estimators.limits.ring_fisher import RingFisher, sum_over_m
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.bands import Bins, make_bands
from gaborcl._survey.windows import Adaptive, Gaussian, Patch, TopHat


def radial(lat, radius_deg, edge_ratio):
    return lambda nside, pixels: (
        (1 + (edge_ratio - 1) * (dense.angles(nside, pixels, 0, lat) / radius_deg) ** 2) ** 2
        / edge_ratio
    )


def disc(lat=90, edges=(2, 12, 22, 30), **options):
    survey = small_survey([Patch(lon=0, lat=lat, window=TopHat(radius_deg=40))], **options)
    return survey, make_bands(Bins(edges=edges), survey.stokes, survey.cl, survey.ells)


# Off the pole the patch holds other pixels than the pole's rings do. The innermost rings alias a
# little of the bright E into B.
@pytest.mark.parametrize(
    ("lat", "options", "tolerance"),
    [
        (90, {}, 1e-3),
        (-90, {"remove_dipole": True}, 1e-3),
        (30, {}, 3e-2),
        (90, {"stokes": "IQU"}, 1e-2),
    ],
)
def test_bound_by_m_is_that_of_the_dense_fisher_matrix(lat, options, tolerance):
    survey, bands = disc(lat, pattern=radial(lat, 40, 3), **options)
    truth = optimal_errors(survey, bands)
    np.testing.assert_allclose(error_bound(survey, bands, False), truth, rtol=tolerance)


def test_sampling_m_gives_the_whole_sum():
    survey, bands = disc(nside=128, edges=(2, 10, 40, 50, 130, 257))
    rings, used = Healpix(128).cap_rings(np.radians(40)), []
    by_m = RingFisher(
        survey, bands, rings, survey.view(0).ring_noise(*survey.channels, *survey.fields)[None]
    )
    terms = np.array(list(by_m.terms(np.arange(by_m.orders))))
    sampled = sum_over_m(lambda ms: used.extend(ms) or terms[ms], by_m.orders)
    variances = [np.linalg.inv(x).diagonal() for x in (sampled, terms.sum(axis=0))]
    np.testing.assert_allclose(*np.sqrt(variances), rtol=1e-3)
    assert len(used) < by_m.orders / 2


@pytest.mark.parametrize(
    "options", [{"pattern": lumpy}, {"mask": holes}, {"stokes": "QU", "qu": 0.4}]
)
def test_without_the_symmetry_it_is_made_if_quick_or_asked_for(options, monkeypatch):
    survey, bands = disc(**options)
    assert np.isnan(error_bound(survey, bands, False)).all()
    quick = error_bound(survey, bands)
    assert (quick > 0).all()
    monkeypatch.setattr(bound, "FEW_MODES", 100)
    assert np.isnan(error_bound(survey, bands)).all()
    np.testing.assert_array_equal(error_bound(survey, bands, True), quick)


@pytest.mark.parametrize(
    ("options", "why"), [({"noise": 0}, "needs noise"), ({"cross": True}, "one map")]
)
def test_where_there_is_no_bound_the_user_who_asked_is_told_why(options, why, caplog):
    survey, bands = disc(**options)
    assert np.isnan(error_bound(survey, bands)).all() and not caplog.text
    assert np.isnan(error_bound(survey, bands, True)).all() and why in caplog.text


def errors_by_window(**options):
    """gls errors with Gaussian, top-hat and adaptive windows of one radius, and their bound."""
    bins, errors = Bins(edges=(2, 34, 66, 98, 130, 162, 194, 226, 257)), []
    for window in (
        Gaussian(fwhm_deg=23.5, radius_deg=30),
        TopHat(radius_deg=30),
        Adaptive(radius_deg=30),
    ):
        survey = small_survey(
            [Patch(lon=0, lat=90, window=window)], nside=128, ells="default", **options
        )
        model, _, _, gls = fitted(survey, bins)
        errors.append(gls.forecast().errors)
    return *errors, error_bound(survey, model.weights.bands)


@pytest.mark.parametrize("edge_ratio", [1, 5, 20])
def test_adaptive_windows_come_near_the_bound(edge_ratio):
    gaussian, tophat, adaptive, bound = errors_by_window(pattern=radial(90, 30, edge_ratio))
    assert (adaptive < 1.03 * np.minimum(gaussian, tophat)).all()
    assert (bound <= adaptive).all()
    assert adaptive[0] < 1.08 * bound[0] and (adaptive[1:] < 1.04 * bound[1:]).all()
