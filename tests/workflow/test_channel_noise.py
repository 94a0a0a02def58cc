"""Several channels with noise maps of their own, with stripes, and with single patches."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from montecarlo import assert_scatter, threshold
from studies import NSIDE, experiment, run_here, table

from gaborcl import InputError

GHZ = {"low": 90, "mid": 150, "high": 280}
UK_ARCMIN = {"low": 1500, "mid": 1000, "high": 3000}
DUST = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.4}
HOLES = {"holes": [[30, 40, 5], [60, 20, 4]], "taper_deg": 4}
DISC = {"lon": 40, "lat": 25, "window": {"shape": "adaptive", "radius_deg": 45}}


def three(folder, noises, stokes="I", **changes):
    channels = {
        name: {"frequency_ghz": GHZ[name], "noise": noises[name], "beam": {"fwhm_arcmin": beam}}
        for name, beam in zip(GHZ, (140, 100, 80), strict=True)
    }
    amplitude = {"TT": 3000} if stokes == "I" else {"EE": 56, "BB": 28}
    foregrounds = {"components": {"dust": DUST | {"amplitude": amplitude}}}
    settings = {"channels": channels, "foregrounds": foregrounds, "mask": HOLES, "patches": [DISC]}
    sky = {"stokes": stokes, "spectrum": {"model": "planck2018"}}
    return experiment(folder, noise=None, **settings | sky | changes)


def white(stokes):
    scale = 6 if stokes == "I" else 0.01
    return {name: {"model": "uniform", "uk_arcmin": scale * x} for name, x in UK_ARCMIN.items()}


def noise_files(folder, noises, stokes, count):
    rng, found = np.random.default_rng(29), {}
    for name, noise in noises.items():
        rms = noise["uk_arcmin"] / hp.nside2resol(NSIDE, arcmin=True) * np.sqrt(len(stokes))
        for n in range(count):
            values = rms * rng.normal(size=(len(stokes), 12 * NSIDE**2))
            np.save(folder / f"{name}_{n:03}.npy", values.squeeze())
        layout = {"unit": "uK", "ordering": "ring"}
        found[name] = {"model": "files", "files": str(folder / f"{name}_*.npy"), **layout}
        found[name] |= {"convention": "cosmo"} if stokes == "QU" else {}
    return found


@pytest.mark.parametrize("autos", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("stokes", [pytest.param("I", marks=pytest.mark.slow), "QU"])
def test_a_hundred_noise_maps_of_each_channel_give_the_analytic_errors(tmp_path, stokes, autos):
    files = noise_files(tmp_path, white(stokes), stokes, 100)
    experiments = {
        "a": three(tmp_path, white(stokes), stokes, auto_spectra=autos),
        "b": three(tmp_path, files, stokes, auto_spectra=autos, noise_covariance=100),
        "quiet": three(tmp_path, {x: {"model": "none"} for x in GHZ}, stokes, auto_spectra=autos),
    }
    data = {"outdir": str(tmp_path / "out"), "experiments": experiments}
    run_here(data, "--cores=2", *(f"{name}/forecast.csv" for name in experiments))
    analytic, simulated, quiet = (table(data, "forecast.csv", x).error_fisher for x in experiments)
    print((simulated / analytic).round(3).tolist(), (analytic / quiet).round(2).tolist())
    np.testing.assert_allclose(simulated, analytic, rtol=0.05)
    assert (analytic > 1.5 * quiet).any()


@pytest.mark.slow
def test_stripes_in_several_channels_scatter_as_quoted(tmp_path):
    stripes = {name: x | {"model": "one_over_f", "knee": 40} for name, x in white("QU").items()}
    count, simulations = 600, 400
    one = three(tmp_path, stripes, "QU", noise_covariance=simulations, realisations=count)
    data = {"outdir": str(tmp_path / "out"), "experiments": {"a": one}}
    run_here(data, "--cores=2", "a/warnings.txt")
    forecast, fits = table(data, "forecast.csv"), np.load(tmp_path / "out/a/estimates.npz")
    assert fits["converged"].all() and (fits["probability"] < 0.01).mean() < 0.03
    limit = threshold(len(forecast))
    own_error = {"bias": limit / np.sqrt(simulations), "width": limit * 0.015}
    expected, errors = forecast.expected.to_numpy(), forecast.error_fisher.to_numpy()
    assert_scatter(fits["values"][0], expected, errors, **own_error)
    assert "gls, " not in Path(tmp_path, "out/a/warnings.txt").read_text(encoding="utf-8")


def test_too_few_noise_maps_are_refused_before_any_job(tmp_path):
    one = three(tmp_path, white("I"), noise_covariance=20)
    with pytest.raises(InputError, match="20 simulations are too few for several pairs"):
        run_here({"outdir": str(tmp_path / "out"), "experiments": {"a": one}}, "--dry-run")


def test_single_patches_of_several_channels_are_written(tmp_path):
    patches = [DISC | {"lon": lon, "lat": 0} for lon in (0, 120, 240)]
    one = three(tmp_path, white("I"), patches=patches, realisations=1, error_accuracy=0.03)
    data = {"outdir": str(tmp_path / "out"), "experiments": {"a": one}}
    run_here(data, "a/patches.csv")
    each, average = table(data, "patches.csv"), table(data, "patch_average.csv")
    assert len(each) == 9 and each.departure_sigma.abs().max() < threshold(9)
    np.testing.assert_allclose(each.groupby("lmin").value.mean(), average.value)
    # The three are alike and apart, so their average is nearly the fit to all.
    np.testing.assert_allclose(average.error, average.joint_error, rtol=0.1)
    assert ((average.value - average.joint).abs() < 0.5 * average.joint_error).all()
