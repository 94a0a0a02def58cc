"""What is computed again after an edit, and what is refused before any work."""

import copy
import os
from pathlib import Path

import numpy as np
import pytest
import studies
from studies import WINDOW, config, plan, run_here, table, write_map

from gaborcl import InputError
from gaborcl._config import schema
from gaborcl._config.section import Section

ONES = np.ones(12 * studies.NSIDE**2)


def patch(**changes):
    return [{"lon": 0, "lat": 90, "window": WINDOW, **changes}]


def edits(folder):
    """For each key of an experiment, a section that holds it and another value for it."""
    ell = np.arange(96)
    np.savetxt(
        beam := folder / "beam.txt", np.transpose([ell, np.exp(-ell / 200), np.exp(-ell / 300)])
    )
    for name in ("w", "w2"):
        np.savetxt(folder / f"{name}.txt", [[0, 1], [40, 0.5]])
    other = folder / "other.txt"
    other.write_bytes((folder / "cl.txt").read_bytes())
    for name in ["one", "two", *(f"n{k}" for k in range(30))]:
        np.save(folder / f"{name}.npy", np.array([ONES, ONES], np.float32))
    one, two = str(folder / "one.npy"), str(folder / "two.npy")
    reading = {"file": one, "unit": "uK", "column": 0, "ordering": "ring"}
    read_as = {"file": two, "unit": "mK", "column": 1, "ordering": "nested"}
    from_file = {"file": str(other), "kind": "cl", "unit": "uK2", "check": False}
    white = {"uk_arcmin": 1000}
    files = {"model": "files", "files": str(folder / "n*.npy"), "ordering": "ring"}
    return [
        ("spectrum", schema.Spectrum, {"model": "scdm"}, {"model": "boomerang"}),
        ("spectrum", schema.Spectrum, {"camb": {"H0": 60}}, {"camb": {"H0": 61}}),
        (
            "spectrum",
            schema.Spectrum,
            from_file,
            {
                "file": str(folder / "cl.txt"),
                "kind": "dl",
                "unit": "mK2",
                "column": 0,
                "first_ell": 0,
                "check": True,
            },
        ),
        ("beam", schema.Beam, {"fwhm_arcmin": 90}, {"fwhm_arcmin": 91}),
        (
            "beam",
            schema.Beam,
            {"file": str(beam)},
            {"file": str(other), "column": 1, "first_ell": 0},
        ),
        (
            "noise",
            schema.Noise,
            {"model": "uniform", **white},
            {"model": "radial", "uk_arcmin": 999},
        ),
        (
            "noise",
            schema.Noise,
            {"model": "radial", "unit_snr_at": 30},
            {"unit_snr_at": 31, "edge_ratio": 2},
        ),
        ("noise", schema.Noise, {"model": "pattern", **white}, {"contrast": 2}),
        ("noise", schema.Noise, {"model": "one_over_f", **white}, {"knee": 5, "slope": 2}),
        (
            "noise",
            schema.Noise,
            {"model": "map", "kind": "rms", **reading},
            {"kind": "variance", **read_as},
        ),
        (
            "noise",
            schema.Noise,
            {"model": "map", "kind": "hits", "sigma0": 1, **reading},
            {"sigma0": 2},
        ),
        ("noise", schema.Noise, files, {"files": [files["files"], one]}),
        (
            "patches",
            schema.Patch,
            patch()[0],
            {"lon": 1, "lat": 89, "window": {**WINDOW, "fwhm_deg": 36}},
        ),
        (
            "patches",
            schema.Grid,
            {"grid": 4, "window": WINDOW},
            {"grid": 5, "min_unmasked": 0.5, "window": {**WINDOW, "fwhm_deg": 36}},
        ),
        ("window", schema.Window, WINDOW, {"fwhm_deg": 36, "radius_deg": 40}),
        (
            "window",
            schema.Window,
            {"shape": "tophat", "radius_deg": 40},
            {"shape": "adaptive", "taper_deg": 3},
        ),
        (
            "window",
            schema.Window,
            {"shape": "table", "file": str(folder / "w.txt")},
            {"file": str(folder / "w2.txt")},
        ),
        (
            "bins",
            schema.Bins,
            {"count": 3},
            {"count": 2, "lmin": 5, "lmax": 60, "shape": "template"},
        ),
        ("bins", schema.Bins, {"edges": [2, 30, 65]}, {"edges": [2, 31, 65]}),
        ("inputs", schema.Inputs, {"count": 8}, {"count": 9, "lmin": 4, "lmax": 60}),
        ("inputs", schema.Inputs, {"ells": [5, 25, 45]}, {"ells": [5, 25, 46]}),
        ("map", schema.Map, reading, {**read_as, "check": False}),
        (
            "cross_map",
            schema.CrossMap,
            reading,
            {**read_as, "check": False, "beam": {"fwhm_arcmin": 5}, "noise": {"model": "none"}},
        ),
        (
            "mask",
            schema.Mask,
            {"file": one, "ordering": "ring"},
            {"file": two, "column": 1, "ordering": "nested", "taper_deg": 2},
        ),
    ], reading


def outputs(data, *rules):
    return {job.output for job in plan(data).jobs.values() if job.rule in rules}


def is_all_new(before, after, *rules):
    old, new = outputs(before, *rules), outputs(after, *rules)
    return bool(new) and not old & new


def test_an_edit_to_any_key_of_a_section_leaves_nothing_stale(tmp_path):
    base = config(tmp_path, realisations=2, noise_covariance=[24], inputs={"count": 8})
    cases, reading = edits(tmp_path)
    covered = set()
    for key, section, start, changes in cases:

        def with_section(value, key=key):
            data = copy.deepcopy(base)
            data["experiments"]["a"] |= (
                {"patches": patch(window=value)} if key == "window" else {key: value}
            )
            data["experiments"]["a"] |= {"map": reading} if key == "cross_map" else {}
            return data

        for name, value in changes.items():
            edited = with_section(start | {name: value})
            assert is_all_new(with_section(start), edited, "model", "estimates", "stamp"), (
                key,
                name,
            )
            covered.add((section, name))
    sections = [s for s in vars(schema).values() if isinstance(s, type) and issubclass(s, Section)]
    elsewhere = (
        Section,
        schema.Config,
        schema.Experiment,
        schema.Paper,
        schema.MapSource,
        schema.Temperature,
    )
    assert covered == {(s, name) for s in sections if s not in elsewhere for name in s.model_fields}


# For each other key of an experiment: a new value, and the costly steps that must be redone.
EVERYTHING = {"survey", "model", "overlap", "realisations", "estimates"}
PLAIN_KEYS = {
    "nside": (64, EVERYTHING),
    "lmax": (65, {"spectrum", *EVERYTHING}),
    "pixel_window": (True, EVERYTHING),
    "remove_dipole": (True, EVERYTHING),
    "bins": ({"edges": [2, 30, 65]}, {"model", "overlap", "estimates"}),
    "estimators": (["likelihood"], {"estimates"}),
    "noise_covariance": ([500], {"noise_sums", "estimates"}),
    "patch_covariance": ("independent", {"estimates"}),
    "realisations": (20, {"realisations", "estimates"}),
    "fixed_sky": (True, {"realisations", "estimates"}),
    "batch_size": (5, {"realisations", "estimates"}),
}


@pytest.mark.parametrize("key", PLAIN_KEYS)
def test_an_edit_redoes_what_it_affects_and_no_more(tmp_path, key):
    before = config(tmp_path, realisations=10, patches=patch() + patch(lat=0))
    before["experiments"]["b"] = studies.experiment(tmp_path, beam=None, realisations=10)
    after, (value, expected) = copy.deepcopy(before), PLAIN_KEYS[key]
    after["experiments"]["a"][key] = value
    old = plan(before).jobs
    new = [job for name, job in plan(after).jobs.items() if name not in old]
    assert {job.rule for job in new} - {"limits", "noise_model"} == {"stamp", *expected}
    assert {job.label for job in new} == {"a", "_report"}


def test_every_key_is_tested_above(tmp_path):
    studies.write_spectrum(tmp_path)
    sections = {key for key, *_ in edits(tmp_path)[0]} - {"window"}
    assert sections | set(PLAIN_KEYS) == set(schema.Experiment.model_fields)
    assert set(schema.Config.model_fields) == {"outdir", "seed", "experiments", "compare", "paper"}


def test_the_seed_changes_the_realisations_but_not_the_model(tmp_path):
    before = config(tmp_path, realisations=10, noise_covariance=[500]) | {"compare": ["a"]}
    after = before | {"seed": 2}
    assert is_all_new(before, after, "realisations", "noise_sums", "estimates", "stamp")
    assert outputs(before, "model") == outputs(after, "model")


def test_an_edit_to_any_input_file_is_seen_even_with_its_date_kept(tmp_path):
    np.savetxt(tmp_path / "beam.txt", np.transpose([np.arange(96), np.ones(96)]))
    np.savetxt(tmp_path / "window.txt", [[0, 1], [40, 0.5]])
    maps = {
        name: {"file": write_map(tmp_path, f"{name}.fits", ONES)}
        for name in ("map", "cross_map", "mask", "noise")
    }
    maps["noise"] |= {"model": "map", "kind": "rms"}
    window = {"shape": "table", "file": str(tmp_path / "window.txt")}
    data = config(
        tmp_path, beam={"file": str(tmp_path / "beam.txt")}, patches=patch(window=window), **maps
    )
    files = [path for path in tmp_path.iterdir() if path.is_file()]
    assert len(files) == 7
    for path in files:
        before, times = outputs(data, "model", "observed", "stamp"), path.stat()
        path.write_bytes(path.read_bytes())
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
        assert not before & outputs(data, "model", "observed", "stamp"), path.name


def test_more_simulations_reuse_the_first_and_match_any_batching(tmp_path):
    data = config(tmp_path, realisations=30, noise_covariance=[200])
    run_here(data)
    data["experiments"]["a"] |= {"realisations": 70, "noise_covariance": [200, 300]}
    ran = [
        (job.rule, job.options["start"], job.options["stop"])
        for job in run_here(data)
        if "start" in job.options
    ]
    assert sorted(ran) == [("noise_sums", 200, 300), ("realisations", 30, 70)]
    fresh = copy.deepcopy(data) | {"outdir": str(tmp_path / "fresh")}
    fresh["experiments"]["a"]["batch_size"] = 33
    run_here(fresh)
    for column in ("mean", "error_mc", "error_fisher"):
        np.testing.assert_allclose(
            table(data, "summary.csv")[column], table(fresh, "summary.csv")[column], rtol=1e-9
        )


def test_results_that_the_config_no_longer_asks_for_go(tmp_path):
    data = config(tmp_path, realisations=5)
    run_here(data)
    (notes := Path(data["outdir"], "a", "notes.txt")).write_text("mine")
    data["experiments"]["a"]["realisations"] = 0
    run_here(data)
    assert notes.exists() and not notes.with_name("summary.csv").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lmax": 96}, "a: lmax 96 is beyond the resolution of nside 32. Lower lmax to 95"),
        ({"bins": {"edges": [2, 80]}}, "bins reaches ℓ = 79, beyond lmax = 64"),
        ({"bins": {"count": 30}, "inputs": {"count": 10}}, r"more bins \(30.*than inputs \(10\)"),
        ({"inputs": {"ells": [5, 70]}}, "inputs reaches"),
        ({"mask": {"file": "nowhere.fits"}}, "nowhere.fits is not a file"),
        ({"noise_covariance": [10]}, "too few"),
        (
            {"noise": {"model": "files", "files": "none*.fits"}, "noise_covariance": 99},
            "nothing matches",
        ),
    ],
)
def test_planning_refuses(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        plan(config(tmp_path, **changes))


def test_a_job_too_large_for_the_run_is_refused_with_its_size(tmp_path):
    large = {
        "nside": 8192,
        "lmax": 16384,
        "spectrum": {"model": "scdm"},
        "bins": {"count": 300},
        "inputs": {"count": 1500},
    }
    study = plan(config(tmp_path, **large))
    with pytest.raises(
        InputError, match=r"needs about \d{6,} MB of memory, and this run has 16000 MB"
    ):
        study.check_memory(16000)
