"""What the figures show, read back from their axes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm
from surveys import small_survey

from gaborcl import InputError
from gaborcl._figures import comparison, noise_simulations, parameters, sky, spectra, sweep
from gaborcl._io.store import write_arrays
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.windows import Gaussian, Patch


@pytest.fixture
def saved(monkeypatch):
    """The figures that were saved, without the time it takes to render them."""
    figures = []

    def keep(figure, path, **_):
        figures.append(figure)
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


def table(stokes, estimators=("gls", "qml")):
    """Two bins of each spectrum. Spectrum s has D = −s, and an error of s + 1 times the bound."""
    rows = [
        {"estimator": estimator, "noise_covariance": "analytic", "lmin": low, "lmax": low + 9}
        | {"spectrum": name, "expected": -s, "value": 1 - s, "error": 0.5}
        | {"error_fisher": 2 * (s + 1) + e, "error_knox": np.nan, "error_bound": 2}
        for e, estimator in enumerate(estimators)
        for s, name in enumerate(SPECTRA[stokes])
        for low in (2, 12)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize("stokes", ["QU", "IQU"])
def test_each_panel_has_its_own_spectrum_with_negative_values_in_view(stokes):
    figure, ell, names = Figure(), np.arange(2, 22), SPECTRA[stokes]
    cl = np.pad(-np.arange(len(names))[:, None] * 2 * np.pi / (ell * (ell + 1)), ((0, 0), (2, 0)))
    spectra.band_powers(figure, "", table(stokes), cl)
    panels = {axes.get_title(): axes for axes in figure.axes}
    for s, name in enumerate(names):
        np.testing.assert_allclose(panels[name].lines[0].get_ydata(), -s)
        assert list(panels[name].containers[0][0].get_ydata()) == [1 - s] * 2
        low, high = panels[name].get_ylim()
        assert low < -s < 1 - s < high


def test_a_comparison_has_every_estimator_over_the_bound(tmp_path, saved):
    table("QU").to_csv(tmp_path / "a.csv")
    table("I", ["gls"]).to_csv(tmp_path / "b.csv")
    comparison.draw(tmp_path / "figure", {"a": tmp_path / "a.csv", "b": tmp_path / "b.csv"})
    found = {
        (axes.get_title(), line.get_label()): np.asarray(line.get_ydata())[0]
        for axes in saved[0].axes
        for line in axes.lines[:-1]
    }
    assert found == {
        ("EE", "a, gls"): 1,
        ("EE", "a, qml"): 1.5,
        ("BB", "a, gls"): 2,
        ("BB", "a, qml"): 2.5,
        ("TT", "b"): 1,
    }
    table("I").assign(error_bound=np.nan).to_csv(tmp_path / "b.csv")
    with pytest.raises(InputError, match="b has no Cramér–Rao bound"):
        comparison.draw(tmp_path / "figure", {"b": tmp_path / "b.csv"})
    table("QU", ["gls"]).assign(error_bound=np.nan).to_csv(tmp_path / "c.csv")
    comparison.draw(tmp_path / "figure", {"a": tmp_path / "a.csv", "c": tmp_path / "c.csv"})
    assert "c (bound of a)" in [line.get_label() for line in saved[-1].axes[0].lines]


def test_errors_from_simulations_are_held_against_the_analytic_ones_or_the_scatter(tmp_path, saved):
    def case(noise, quoted):
        rows = table("I", ["gls"]).assign(noise_covariance=noise, error_fisher=quoted)
        return rows.assign(error_mc=[1.0, 4.0], realisations=200)

    cases = [case("analytic", [1.0, 2.0]), case("300", [1.01, 2.02]), case("50", [1.01, 1.86])]
    pd.concat(cases).to_csv(tmp_path / "a.csv")
    case("100", [1.07, 3.96]).to_csv(tmp_path / "b.csv")
    noise_simulations.draw(tmp_path / "figure", {name: tmp_path / f"{name}.csv" for name in "ab"})
    analytic, scatter = ([line.get_xydata() for line in axes.lines] for axes in saved[0].axes)
    np.testing.assert_allclose(analytic, [[[50, 5], [300, 1]], [[50, 7], [300, 1]]])
    np.testing.assert_allclose(scatter[:2], [[[100, 5]], [[100, 7]]])
    assert scatter[2][0, 1] == pytest.approx(5)


def test_the_ellipses_hold_68_and_95_per_cent(tmp_path, saved):
    covariance = np.array([[4e-6, np.nan, -1e-4], [np.nan] * 3, [-1e-4, np.nan, 1e-2]])
    arrays = {"estimator": ["gls"], "noise_covariance": ["analytic"], "covariance": [covariance]}
    arrays |= {"parameter": ["r", "tau", "lensing"], "fiducial": [0, 0.05, 1]}
    write_arrays(tmp_path / "p.npz", arrays)
    parameters.draw(tmp_path / "figure", "deep", tmp_path / "p.npz")
    assert "cannot measure tau" in saved[0].get_suptitle()
    (pair,) = [axes for axes in saved[0].axes if axes.get_ylabel() == "lensing"]
    for line, share in zip(pair.lines[1:3], (0.683, 0.954), strict=True):
        offsets = line.get_xydata() - [0, 1]
        chi2 = (offsets @ np.linalg.inv(covariance[::2, ::2]) * offsets).sum(axis=1)
        np.testing.assert_allclose(1 - np.exp(-chi2 / 2), share, atol=1e-3)


def test_a_maps_parameters_are_drawn_where_it_puts_them_with_its_own_errors(tmp_path, saved):
    found, covariance = np.array([0.096, 1.2]), np.array([[1.7e-4, -5e-4], [-5e-4, 0.04]])
    arrays = {"estimator": ["gls"], "noise_covariance": ["analytic"], "fiducial": [0, 1]}
    arrays |= {"parameter": ["r", "lensing"], "covariance": [np.diag([1e-5, 1e-2])]}
    write_arrays(
        tmp_path / "p.npz", arrays | {"map_values": [found], "map_covariance": [covariance]}
    )
    parameters.draw(tmp_path / "figure", "deep", tmp_path / "p.npz")
    assert saved[0].get_suptitle() == "deep: measured on the map"
    alone, pair, _ = saved[0].axes
    r, density = alone.lines[0].get_data()
    np.testing.assert_allclose(density, norm.pdf(r, found[0], covariance[0, 0] ** 0.5))
    offsets = pair.lines[1].get_xydata() - found
    chi2 = (offsets @ np.linalg.inv(covariance) * offsets).sum(axis=1)
    np.testing.assert_allclose(1 - np.exp(-chi2 / 2), 0.683, atol=1e-3)


def test_a_sweep_draws_errors_against_its_first_key_and_takes_values_as_text(tmp_path, saved):
    rows = [
        {"estimator": "gls", "noise_covariance": "analytic", "parameter": "r"}
        | {"size": size, "file": file, "error_fisher": size * scale}
        for size in (20, 10)
        for scale, file in enumerate(["a", r"$\b_$"], 1)
    ]
    sweep.draw(tmp_path / "figure", "deep", pd.DataFrame(rows), ["size", "file"])
    found = [line.get_xydata().tolist() for line in saved[0].axes[0].lines]
    assert found == [[[10, 10], [20, 20]], [[10, 20], [20, 40]]]


def test_a_patch_lies_where_the_projection_puts_its_centre(tmp_path, saved):
    sky.draw(
        tmp_path / "figure",
        "deep",
        small_survey([Patch(lon=70, lat=-35, window=Gaussian(fwhm_deg=20))], stokes="QU"),
    )
    axes = saved[0].axes[0]
    image = np.ma.filled(axes.images[0].get_array(), np.nan)
    found = np.mean(np.argwhere(image > 0.5 * np.nanmax(image)) + 0.5, axis=0) / image.shape
    # Longitude grows to the left.
    centre = (axes.transData - axes.transAxes).transform(np.radians([-70, -35]))
    np.testing.assert_allclose(found[::-1], centre, atol=0.01)


@pytest.mark.parametrize("deep_share", [0.0, 0.98], ids=["smooth", "flat inside its rim"])
def test_the_noise_of_a_hit_map_is_on_a_scale_that_shows_it(tmp_path, saved, deep_share):
    def variance(nside, pixels):
        hits = np.linspace(1, 0.01, len(pixels))
        hits[: int(deep_share * len(pixels))] = 1
        hits[-3:] = 1e-6
        return 1 / hits

    patch = Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=40))
    sky.draw(tmp_path / "figure", "hits", small_survey([patch], pattern=variance))
    image = [axes.images[0] for axes in saved[0].axes if axes.images][-1]
    colours = np.asarray(image.norm(image.get_array().compressed()))
    assert colours.min() == 0 and colours.max() >= 1
    if not deep_share:
        # A linear scale would put the median at 0.001.
        assert 0.15 < np.median(colours) < 0.85
