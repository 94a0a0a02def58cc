import numpy as np
import pytest
from montecarlo import assert_scatter
from surveys import lumpy, small_survey

from gaborcl import Bins, Gaussian, Patch, TopHat
from gaborcl._core import overlap, sphere
from gaborcl._core.build import analytic_model
from gaborcl._core.estimate import Estimator
from gaborcl._core.simulate import Simulator

WINDOW, BINS = Gaussian(fwhm_deg=30), Bins(edges=(2, 22, 42, 65))


def joint(survey):
    model = analytic_model(survey, BINS)
    return Estimator(model, "gls", overlap.tabulate_overlap(survey, model.bands)), Estimator(
        model, "gls"
    )


def test_repeating_a_patch_adds_nothing():
    patch = Patch(lon=10, lat=40, window=WINDOW)
    honest, naive = joint(small_survey([patch] * 4, nside=32, pattern=lumpy))
    alone = Estimator(
        analytic_model(small_survey([patch], nside=32, pattern=lumpy), BINS), "gls"
    ).forecast()
    np.testing.assert_allclose(honest.forecast().errors, alone.errors, rtol=1e-4)
    np.testing.assert_allclose(naive.forecast().errors, alone.errors / 2, rtol=1e-4)
    assert honest.redundancy == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("mixed", [False, True])
def test_joint_errors_of_crowded_patches_are_honest(mixed):
    lons, lats = (x[:14] for x in sphere.even_grid(150))
    windows = [TopHat(radius_deg=30) if mixed and k % 2 else WINDOW for k in range(14)]
    patches = [Patch(lon=x, lat=y, window=w) for x, y, w in zip(lons, lats, windows, strict=True)]
    survey = small_survey(
        patches, nside=32, pattern=lumpy if mixed else None, ells=np.arange(5, 64, 6)
    )
    honest, naive = joint(survey)
    forecast, data = honest.forecast(), Simulator(survey, 1).pseudo_cl(range(1000))
    assert (forecast.errors > 1.4 * naive.forecast().errors).all()
    assert_scatter(
        honest.estimates(data).values, forecast.expected, forecast.errors, bias=0.03, width=0.03
    )


def test_the_white_limit_agrees_with_the_exact_table(monkeypatch):
    patches = [Patch(lon=0, lat=lat, window=WINDOW) for lat in (90, 78, 60)]
    survey = small_survey(patches, nside=32)
    exact = joint(survey)[0].forecast().errors
    monkeypatch.setattr(overlap, "_EXACT_ORDERS", 1)
    white = joint(survey)[0].forecast().errors
    assert (white != exact).all()
    np.testing.assert_allclose(white, exact, rtol=0.01)


def test_each_patch_and_their_average():
    patches = [
        Patch(lon=0, lat=lat, window=w)
        for lat, w in ((90, WINDOW), (0, TopHat(radius_deg=30)), (-90, WINDOW))
    ]
    survey = small_survey(patches, nside=32, ells=np.arange(5, 64, 6))
    data = Simulator(survey, 1).pseudo_cl(range(1))[0]
    found = joint(survey)[0].patch_estimates(data)
    for patch, pseudo, values in zip(patches, data, found.each.values, strict=True):
        model = analytic_model(small_survey([patch], nside=32, ells=survey.ells), BINS)
        np.testing.assert_allclose(
            values, Estimator(model, "gls").band_powers(pseudo[None]).values, rtol=1e-6
        )
    np.testing.assert_allclose(found.average, found.each.values.mean(axis=0))
    # These patches do not touch, so they are all but independent.
    np.testing.assert_allclose(
        found.average_errors, np.linalg.norm(found.scatter, axis=0) / 3, rtol=0.02
    )
