"""Observed maps and users' noise, through every step but the figures."""

import hashlib
import itertools
import json
import tracemalloc
from pathlib import Path

import dense
import healpy as hp
import numpy as np
import pytest
import sacc
import studies
from montecarlo import threshold
from studies import NSIDE, WINDOW, config, run_here, sky, table, write_map
from surveys import holes, lumpy, toy_cl

from gaborcl import InputError
from gaborcl._config.load import parse_config
from gaborcl._experiment.observe import read_cl, read_maps, read_survey
from gaborcl._experiment.settings import Settings
from gaborcl._workflow.job import stored_notices

PIXELS = np.arange(12 * NSIDE**2)
MASK, SKY = holes(NSIDE, PIXELS, count=25), sky()
PATCH = [{"lon": 40, "lat": 25, "window": WINDOW}]
IN_PATCH = dense.gaussian(NSIDE, PIXELS, 40, 25, 35) > 0


@pytest.fixture
def analyse(tmp_path):
    """The model and the pseudo-C_ℓ of a map, given as an array, in a folder of its own."""
    counter = itertools.count()

    def found(values, *, mask=MASK, unit="uK", writing=None, **changes):
        (folder := tmp_path / str(next(counter))).mkdir()
        changes = {
            "patches": PATCH,
            **changes,
            "map": {
                "file": write_map(folder, "map.fits", values, unit, **writing or {}),
                **changes.get("map", {}),
            },
        }
        if mask is not None:
            changes["mask"] = {"file": write_map(folder, "mask.fits", mask)}
        run_here(data := config(folder, **changes), "a/model.csv", "a/pseudo_cl.npz")
        path = f"{data['outdir']}/a/pseudo_cl.npz"
        rows = table(data, "model.csv").assign(value=np.load(path)["map"].ravel())
        rows.attrs["notices"] = stored_notices([path])
        return rows

    return found


def assert_same(found, clean, sigmas=1e-6):
    assert (np.abs(found.value - clean.value) < sigmas * clean.sigma).all()
    for column in ("signal", "noise", "sigma"):
        np.testing.assert_allclose(found[column], clean[column], rtol=sigmas)


def test_band_powers_of_a_healpy_map_are_as_expected(tmp_path):
    # A map is modelled up to 3·nside − 1, so this one has the configured power that far.
    values = sky(cl=np.loadtxt(studies.write_spectrum(tmp_path)["file"])[:, 1])
    files = {"map": values, "mask": MASK}
    files = {key: {"file": write_map(tmp_path, f"{key}.fits", x, "uK")} for key, x in files.items()}
    fits = {"patches": {"grid": 20, "window": WINDOW}, "estimators": ["gls", "likelihood"]}
    run_here(data := config(tmp_path, **files, **fits), "a/bandpowers.csv")
    found = table(data, "bandpowers.csv")
    assert list(found) == [
        "estimator",
        "noise_covariance",
        "lmin",
        "lmax",
        "ell_eff",
        "value",
        "error",
        "expected",
        "spectrum",
    ]
    assert (found.error < 0.15 * found.expected).all()
    assert (np.abs(found.value - found.expected) < threshold(3) * found.error).all()


@pytest.mark.slow
def test_every_way_of_marking_missing_pixels_is_a_mask(analyse, tmp_path):
    clean = analyse(SKY)
    assert_same(analyse(SKY * MASK), clean)
    for missing in (np.nan, hp.UNSEEN, 0.0):
        assert_same(analyse(np.where(MASK, SKY, missing), mask=None), clean)
    assert_same(
        analyse(np.where(MASK, SKY, hp.UNSEEN), mask=None, writing={"dtype": np.float32}),
        clean,
        1e-4,
    )
    sigma0 = float(1100 / hp.nside2resol(NSIDE, arcmin=True) * 2)
    hits = {
        "model": "map",
        "kind": "hits",
        "sigma0": sigma0,
        "file": write_map(tmp_path, "hits.fits", 4 * MASK),
    }
    assert_same(analyse(np.where(MASK, SKY, 1e6), mask=None, noise=hits), clean)
    assert_same(analyse(SKY, mask=np.where(MASK, 1.0, np.nan)), clean)


@pytest.mark.parametrize("whole_sky", [True, False])
def test_a_monopole_and_the_solar_dipole_change_nothing(analyse, whole_sky):
    dipole = 3400 * hp.ang2vec(264, 48, lonlat=True) @ np.array(hp.pix2vec(NSIDE, PIXELS))
    raw = np.where(IN_PATCH | whole_sky, 2.7255 + 1e-6 * (SKY + dipole), hp.UNSEEN)
    assert_same(
        analyse(
            hp.reorder(raw, r2n=True),
            unit="K_CMB",
            writing={"nest": True, "partial": not whole_sky},
        ),
        analyse(SKY),
    )


def test_a_mask_of_another_nside_is_resampled_with_a_notice(analyse):
    assert_same(found := analyse(SKY, mask=hp.ud_grade(MASK, 2 * NSIDE)), analyse(SKY))
    assert any("nside 64" in notice for notice in found.attrs["notices"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": None}, r"map\.unit"),
        ({"unit": "mK"}, r"has an rms of .* predict .* Correct map\.unit"),
        ({"unit": "mK", "map": {"unit": "uK"}}, r"map\.unit"),
        ({"mask": 1.0 * ~IN_PATCH}, "wholly masked"),
        (
            {"mask": 0 * MASK, "patches": {"grid": 6, "window": WINDOW}},
            "Every patch of the grid is masked",
        ),
        ({"nside": 64}, "has nside 32, but the experiment has nside 64"),
        ({"nside": None, "lmax": 200}, "beyond the resolution"),
    ],
)
def test_bad_maps_get_a_message(analyse, options, message):
    with pytest.raises(InputError, match=message):
        analyse(SKY, **options)


def test_frames_must_agree(tmp_path):
    files = {
        key: {"file": write_map(tmp_path, f"{key}.fits", MASK, "uK", coord=frame)}
        for key, frame in (("map", "G"), ("mask", "C"))
    }
    with pytest.raises(InputError, match=r"(?i)galactic"):
        studies.plan(config(tmp_path, **files))


def test_the_rms_check_can_be_turned_off(analyse):
    found, clean = (
        analyse(100 * SKY, map={"check": False}, noise={"model": "none"}),
        analyse(SKY, noise={"model": "none"}),
    )
    np.testing.assert_allclose(found.value, 1e4 * clean.value, rtol=1e-3)


def test_model_table_with_a_noise_map_is_the_dense_mean(tmp_path):
    variance = 100 * lumpy(NSIDE, PIXELS)
    noise = {
        "model": "map",
        "kind": "variance",
        "file": write_map(tmp_path, "v.fits", 1e-6 * variance, "mK2"),
    }
    mask, window = (
        {"file": write_map(tmp_path, "m.fits", MASK), "taper_deg": 0},
        {"shape": "tophat", "radius_deg": 25},
    )
    run_here(
        data := config(
            tmp_path, noise=noise, mask=mask, patches=[{"lon": 40, "lat": 25, "window": window}]
        ),
        "a/model.csv",
    )
    model, pixels = (
        table(data, "model.csv"),
        np.flatnonzero(dense.tophat(NSIDE, PIXELS, 40, 25, 25)),
    )
    forms = dense.quadratic_forms(NSIDE, pixels, MASK[pixels], model.ell)
    signal = dense.sky_covariance(
        NSIDE, pixels, toy_cl(64) * hp.gauss_beam(np.radians(1.5), 64) ** 2
    )
    assert list(model) == ["patch", "ell", "signal", "noise", "sigma", "spectrum"]
    np.testing.assert_allclose(model.signal, dense.mean(forms, signal), rtol=1e-8)
    np.testing.assert_allclose(model.noise, dense.mean(forms, np.diag(variance[pixels])), rtol=1e-8)
    np.testing.assert_allclose(
        model.sigma**2,
        dense.covariance(forms, signal + np.diag(variance[pixels])).diagonal(),
        rtol=0.1,
    )


@pytest.mark.parametrize("cross", [False, True])
def test_sacc_file_and_provenance(tmp_path, cross):
    maps = {
        key: {"file": write_map(tmp_path, f"{key}.fits", SKY, "uK")}
        for key in ["map", "cross_map"][: 1 + cross]
    }
    run_here(data := config(tmp_path, **maps))
    folder, rows = Path(data["outdir"], "a"), table(data, "bandpowers.csv")
    file = sacc.Sacc.load_fits(str(folder / "bandpowers.sacc.fits"))
    ell, values, covariance, index = file.get_ell_cl(
        "cl_00", "map", list(maps)[-1], return_cov=True, return_ind=True
    )
    windows = file.get_bandpower_windows(index)
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "cl.txt")[:, 1] @ windows.weight, rows.expected, rtol=1e-10
    )
    np.testing.assert_allclose(
        [ell, values, np.sqrt(covariance.diagonal())],
        rows[["ell_eff", "value", "error"]].T,
        rtol=1e-10,
    )
    record = json.loads((folder / "provenance.json").read_text())
    assert (
        record["sha256"][maps["map"]["file"]]
        == hashlib.sha256((tmp_path / "map.fits").read_bytes()).hexdigest()
    )
    # The record is itself a config that gives the same result.
    run_here(
        again := {"outdir": str(tmp_path / "again"), "experiments": {"a": record["experiment"]}},
        "a/bandpowers.csv",
    )
    assert table(again, "bandpowers.csv").equals(rows)


def test_noise_files_give_the_covariance_and_separate_ones_the_realisations(tmp_path):
    rng, count, fitted = np.random.default_rng(1), 240, 100
    for index in range(count + fitted):
        # The last files, which the realisations take, are twice as noisy.
        np.save(
            tmp_path / f"n{index:03}.npy",
            (rng.normal(size=len(PIXELS)) * (0.02 if index < count else 0.04)).astype(np.float32),
        )
    noise = {"model": "files", "files": str(tmp_path / "n*.npy"), "unit": "mK", "ordering": "ring"}
    run_here(data := config(tmp_path, noise=noise, noise_covariance=count, realisations=fitted))
    weight, area = dense.gaussian(NSIDE, PIXELS, 0, 90, 35), hp.nside2pixarea(NSIDE)
    # One input has about 2ℓ·f_sky·w₂²/w₄ modes, which is one or more.
    np.testing.assert_allclose(
        table(data, "model.csv").noise,
        400 * area * np.mean(weight**2),
        rtol=threshold(16) * np.sqrt(2 / count),
    )
    assert table(data, "summary.csv").bias_sigma.iloc[-1] > threshold(1) / np.sqrt(fitted)
    data["experiments"]["a"]["realisations"] += 1
    with pytest.raises(InputError, match=r"has 340 maps, but .* need 341"):
        studies.plan(data)


def test_only_the_patch_of_a_large_map_is_held(tmp_path):
    nside = 1024
    np.save(
        tmp_path / "big.npy", np.random.default_rng(0).standard_normal(12 * nside**2, np.float32)
    )
    small = [{"lon": 10, "lat": 5, "window": {"shape": "tophat", "radius_deg": 3}}]
    source = {"file": str(tmp_path / "big.npy"), "unit": "uK", "ordering": "nested", "check": False}
    data = config(tmp_path, nside=None, map=source, patches=small, inputs={"count": 6})
    settings = Settings(parse_config(data).experiments["a"])
    tracemalloc.start()
    values = read_maps(settings, read_survey(settings, read_cl(settings)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pixels = hp.ring2nest(
        nside, hp.query_disc(nside, hp.ang2vec(10, 5, lonlat=True), np.radians(3))
    )
    assert (values[0] == np.load(tmp_path / "big.npy", mmap_mode="r")[pixels]).all()
    assert peak < 0.5 * 4 * 12 * nside**2
