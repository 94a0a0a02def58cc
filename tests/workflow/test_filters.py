"""Filters in the workflow: TOAST's files as they are, and a pipeline from its skies to its map."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import sacc
import studies
import toast
from montecarlo import assert_scatter, threshold
from numpy.testing import assert_allclose
from scipy.stats import chi2
from studies import WINDOW, config, plan, run_here, table, write_map

from gaborcl import InputError
from gaborcl._location import ROOT

# That of a map.
LMAX = 95
SCANS = {"scans": {"order": 1, "angles_deg": [35, -60], "length_deg": 60}}
*_, EXAMPLE_CONFIG, EXAMPLE_RULES, EXAMPLE_SCRIPT = re.findall(
    r"```\w+\n(.*?)```", (ROOT / "docs" / "filters.md").read_text(encoding="utf-8"), re.DOTALL
)


def edited(data, **changes):
    return data | {"experiments": {"a": data["experiments"]["a"] | changes}}


def without_ring_means(sky):
    ring = hp.pix2ring(studies.NSIDE, np.arange(len(sky))) - 1
    return sky - (np.bincount(ring, sky) / np.bincount(ring))[ring]


@pytest.fixture(scope="module")
def piped(tmp_path_factory):
    """A study whose skies are filtered and checked, and what its first run said."""
    folder = tmp_path_factory.mktemp("piped")
    (folder / "filtered").mkdir()
    # The skies' phases follow this file's bytes, so it has no digits that a machine could change.
    np.savetxt(path := studies.write_spectrum(folder)["file"], np.loadtxt(path), "%.5e")
    pipeline = {"outputs": str(folder / "filtered" / "{sky}.fits"), "count": 150}
    keys = {"lmax": LMAX, "noise": {"model": "none"}, "realisations": 40}
    data = config(folder, filter={"pipeline": pipeline}, **keys)
    with pytest.raises(InputError) as stopped:
        run_here(data)
    for row in table(data, "skies/list.csv").itertuples():
        sky = hp.read_map(folder / "out" / "a" / "skies" / f"{row.sky}.fits")
        write_map(folder, row.output, without_ring_means(sky), "uK")
    return data, str(stopped.value), run_here(data)


def test_a_pipeline_is_told_what_to_do_and_keeps_its_work(piped):
    data, said, second_run = piped
    assert re.fullmatch(r".*Filter the skies in .*skies with your pipeline.*90 of 90 .*", said)
    assert not {"a/spectrum", "a/survey", "a/skies"} & set(second_run)
    assert table(data, "skies/list.csv").kind.value_counts().to_dict() == {"shell": 50, "whole": 40}
    assert plan(data, "a/summary.csv") == []


def test_each_sky_is_what_the_list_says(piped):
    data = piped[0]
    for row in table(data, "skies/list.csv").drop_duplicates(["kind", "lmin"]).itertuples():
        sky = hp.read_map(Path(data["outdir"], "a", "skies", f"{row.sky}.fits"))
        power = hp.anafast(sky, lmax=LMAX) * (2 * np.arange(LMAX + 1) + 1)
        assert power[row.lmin : row.lmax + 1].sum() > 0.99 * power.sum()
        assert power[[row.lmin, row.lmax]].min() > 1e-6 * power.sum()


def test_maps_of_other_experiments_need_no_new_skies(piped, tmp_path):
    data, maps = piped[0], {}
    for seed in range(2):
        sky = without_ring_means(studies.sky(seed, noise_uk=0))
        given = {"file": write_map(tmp_path, f"{seed}.fits", sky, "uK")}
        maps[f"m{seed}"] = data["experiments"]["a"] | {"realisations": 0, "map": given}
    both = data | {"experiments": data["experiments"] | maps}
    jobs = run_here(both, "m0/bandpowers.csv", "m1/bandpowers.csv")
    assert not [job for job in jobs if job.endswith("/skies")]
    found = pd.concat([table(both, "bandpowers.csv", name) for name in maps])
    assert (abs(found.value - found.expected) < threshold(len(found)) * found.error).all()


@pytest.mark.parametrize(
    ("changes", "needs_skies"),
    [
        ({"bins": {"edges": [2, 30, 65]}}, False),
        ({"patches": [{"lon": 20, "lat": 10, "window": WINDOW}]}, False),
        ({"noise": {"model": "uniform", "uk_arcmin": 10}}, False),
        ({"beam": {"fwhm_arcmin": 91}}, True),
        ({"lmax": 66}, True),
    ],
)
def test_only_another_sky_needs_new_skies(piped, changes, needs_skies):
    assert ("a/skies" in plan(edited(piped[0], **changes), "a/summary.csv")) == needs_skies


@pytest.mark.parametrize("name", ["map_whole_007", "map_shell06T_002"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda sky, other: sky, "looks unfiltered"),
        (lambda sky, other: 1e-3 * without_ring_means(sky), "unit looks wrong"),
        (lambda sky, other: without_ring_means(other), "stale or made from another"),
        (lambda sky, other: hp.ud_grade(sky, 16), "has nside 16"),
    ],
)
def test_one_wrong_copy_is_named(piped, name, spoil, message, tmp_path):
    out = Path(piped[0]["outdir"])
    shutil.copytree(out, tmp_path / "out")
    shutil.copytree(out.with_name("filtered"), tmp_path / "filtered")
    skies = [hp.read_map(out / "a" / "skies" / f"{x}.fits") for x in (name, name[:-1] + "1")]
    write_map(tmp_path, f"filtered/{name}.fits", spoil(*skies), "uK")
    pipeline = {"outputs": str(tmp_path / "filtered" / "{sky}.fits"), "count": 150}
    data = edited(piped[0], filter={"pipeline": pipeline}) | {"outdir": str(tmp_path / "out")}
    with pytest.raises(InputError, match=f"{name}.fits.*{message}"):
        run_here(data, "a/transfer.csv")


def test_copies_of_an_earlier_beams_skies_are_stale(piped, tmp_path):
    data = edited(piped[0], beam={"fwhm_arcmin": 91}) | {"outdir": str(tmp_path)}
    shutil.copytree(piped[0]["outdir"], tmp_path, dirs_exist_ok=True)
    with pytest.raises(InputError, match=r"map_whole_000.fits does not follow its sky.*39 more"):
        run_here(data, "a/transfer.csv")
    before, now = (Path(x["outdir"], "a/skies/map_whole_000.fits") for x in (piped[0], data))
    assert not np.allclose(hp.read_map(before), hp.read_map(now))


def test_the_skies_are_those_of_earlier_releases(piped):
    """Users keep their filtered copies, which a change to the skies would make stale."""
    folder = Path(piped[0]["outdir"], "a", "skies")
    found = [hp.read_map(folder / f"map_{x}.fits")[1000] for x in ("whole_003", "shell04T_001")]
    assert_allclose(found, [-28.777637, 0.305151], rtol=1e-4)


def test_bad_settings_are_refused_before_any_job(piped, tmp_path):
    data = piped[0] | {"outdir": str(tmp_path)}
    one = data["experiments"]["a"]
    np.savetxt(tmp_path / "ones.txt", np.c_[:96, np.ones(96)])
    for experiments, message in (
        ({"a": one | {"realisations": 41}}, "41 realisations need as many whole skies"),
        ({"a": one | {"transfer": {"file": str(tmp_path / "ones.txt")}}}, "filter.*transfer"),
        ({"a": one | {"estimators": "qml"}}, "qml cannot take a pipeline, unless"),
        ({"a": one, "b": one | {"lmax": 66}}, "a and b have different skies, but both expect"),
    ):
        with pytest.raises(InputError, match=message):
            plan(data | {"experiments": experiments})


@pytest.mark.slow
def test_the_manuals_rule_filters_the_skies_in_the_same_run(tmp_path):
    (tmp_path / "config.yaml").write_text(EXAMPLE_CONFIG)
    (tmp_path / "Snakefile").write_text(EXAMPLE_RULES.replace('"python ', f'"{sys.executable} '))
    (tmp_path / "map_maker.py").write_text(EXAMPLE_SCRIPT)
    command = [sys.executable, "-m", "snakemake", "--cores=2"]
    done = subprocess.run(command, cwd=tmp_path, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    summary = pd.read_csv(tmp_path / "results" / "mine" / "summary.csv")
    assert (
        abs(summary["mean"] - summary.expected) < threshold(3) * summary.error_mc / 40**0.5
    ).all()
    again = subprocess.run([*command, "--dry-run"], cwd=tmp_path, text=True, capture_output=True)
    assert "Nothing to be done" in again.stdout + again.stderr


def toast_study(folder, public_data, **changes):
    files = public_data / "toast"
    experiment = {
        "stokes": "QU",
        "spectrum": {"model": "planck2018"},
        "beam": {"fwhm_arcmin": 120},
        "pixel_window": False,
        "map": {"file": str(files / "toast_filtered_map.fits")},
        "filter": {"matrix": {"file": str(files / "toast_obs_matrix.npz"), "ordering": "nested"}},
        "noise": {
            "model": "map",
            "file": str(files / "toast_filtered_cov.fits"),
            "kind": "variance",
        },
        "patches": "footprint",
        "bins": {"edges": [8, 24, 40, 56, 72], "shape": "template"},
        "error_accuracy": 0.03,
    }
    return {"outdir": str(folder), "experiments": {"a": experiment | changes}}


@pytest.mark.slow
def test_toasts_own_map(public_data, tmp_path):
    """It has no noise, and its sky has the configured spectrum."""
    data = toast_study(tmp_path, public_data, noise={"model": "none"}, parameters=["r", "lensing"])
    run_here(data)
    found, (tests,) = table(data, "bandpowers.csv"), table(data, "chi2.csv").itertuples()
    assert (abs(found.value - found.expected) < threshold(len(found)) * found.error).all()
    assert min(tests.probability, tests.probability_expected) > 1e-3
    r = table(data, "parameters.csv").set_index("parameter").loc["r"]
    assert abs(r.value) < threshold(1) * r.error
    stored = sacc.Sacc.load_fits(str(tmp_path / "a" / "bandpowers.sacc.fits"))
    leakage = np.array(stored.get_tag("leakage", "cl_bb"))
    values = stored.mean[stored.indices("cl_bb")]
    assert_allclose(values + leakage, found.query("spectrum == 'BB'").value)


@pytest.mark.slow
def test_toasts_own_noise(public_data, tmp_path):
    """Its level drowns the CMB. The map with noise of the covariance R N then measures nothing."""
    files, rng = public_data / "toast", np.random.default_rng(4)
    variance = hp.read_map(files / "toast_filtered_cov.fits", 3, nest=True)
    level = np.sqrt(np.median(variance[variance > 0])) / toast.NOISE_RMS
    noisy = hp.read_map(files / "toast_filtered_map.fits", None, nest=True)
    noisy = noisy + level * toast.noise(public_data, rng)
    given = {"file": write_map(tmp_path, "noisy.fits", noisy, "K", nest=True)}
    run_here(data := toast_study(tmp_path, public_data, map=given), "a/bandpowers.csv")
    found = table(data, "bandpowers.csv")
    pulls = found.value / found.error
    assert chi2.sf(np.sum(pulls**2), len(pulls)) == pytest.approx(0.5, abs=0.499)


def test_toasts_matrix_at_another_nside_is_refused_before_any_job(public_data, tmp_path):
    sky = write_map(tmp_path, "sky.fits", np.ones((3, 12 * 64**2)), "uK")
    noise = {"model": "uniform", "uk_arcmin": 1}
    with pytest.raises(InputError, match="but a matrix at nside 64 has"):
        plan(toast_study(tmp_path, public_data, map={"file": sky}, noise=noise))


def test_patches_and_a_sweep_through_scans(tmp_path):
    patches = [{"lon": lon, "lat": 20, "window": WINDOW | {"fwhm_deg": 25}} for lon in (0, 70)]
    sky = {"file": write_map(tmp_path, "sky.fits", studies.sky(), "uK")}
    keys = {"filter": SCANS, "patches": patches, "error_accuracy": 0.03, "realisations": 400}
    data = config(tmp_path, **keys, map=sky)
    data["experiments"]["b"] = studies.experiment(
        tmp_path, filter=SCANS, error_accuracy=0.1, sweep={"filter.scans.order": [0, 6]}
    )
    run_here(data, "a/estimates.npz", "a/patches.csv", "a/figures/transfer.png", "b/sweep.csv")
    forecast, fits = (np.load(tmp_path / "out/a" / f"{x}.npz") for x in ("forecast", "estimates"))
    errors = np.sqrt(forecast["covariance"][0].diagonal())
    assert_scatter(fits["values"][0], forecast["expected"][0], errors, bias=0.1, width=0.06)
    fraction = table(data, "transfer.csv").fraction
    assert 0 < fraction[0] < fraction[1] < fraction[2] < 1
    swept = table(data, "sweep.csv", "b").query("lmin == 2")
    assert swept.error_fisher.iloc[1] > 1.5 * swept.error_fisher.iloc[0]


@pytest.mark.slow
def test_qml_iterates_for_a_map_and_realisations_with_simulated_noise(tmp_path):
    scans = {"scans": {"order": 1, "angles_deg": [35, -60], "length_deg": 60}}
    observed = {"file": write_map(tmp_path, "map.fits", studies.sky(), "uK")}
    settings = {"estimators": ["gls", "qml"], "noise_covariance": ["analytic", 200]}
    settings |= {"realisations": 128, "error_accuracy": 0.03, "map": observed}
    data = config(tmp_path, filter=scans, **settings)
    run_here(data)
    forecast = table(data, "forecast.csv").set_index(["estimator", "noise_covariance"])
    assert forecast.steps["gls"].isna().all() and (forecast.steps["qml"] > 1).all()
    assert len(table(data, "bandpowers.csv")) == len(forecast) == 12
    summary = table(data, "summary.csv")
    assert summary.bias_sigma.abs().max() < threshold(12) * np.sqrt(1 / 128 + 1 / 200)
    assert (summary.error_mc / summary.error_fisher - 1).abs().max() < threshold(12) / 16 + 0.06
