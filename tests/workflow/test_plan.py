"""What is computed again after an edit, and what is refused before any work.

No .snakemake is kept between the runs of these tests.
"""

import copy
import json
import os
import shutil
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import studies
from studies import WINDOW, config, plan, run_here, table, write_map

from gaborcl import InputError
from gaborcl._config import schema
from gaborcl._workflow import stages

ONES = np.ones(12 * studies.NSIDE**2)
LAST = ("a/provenance.json", "a/warnings.txt")


def patch(**changes):
    return [{"lon": 0, "lat": 90, "window": WINDOW, **changes}]


def steps(jobs):
    """The stages of experiment a among these jobs, but for the two that follow any change."""
    return {job.split("/")[1] for job in jobs if job.startswith("a/")} - {"provenance", "warnings"}


def edited(data, **changes):
    data = copy.deepcopy(data)
    data["experiments"]["a"] |= changes
    return data


def dates(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A study that has been run, with the files that edits to it may name."""
    folder = tmp_path_factory.mktemp("finished")
    write_map(folder, "ones.fits", ONES, "uK")
    np.savetxt(folder / "ones.txt", np.c_[:96, np.ones(96)])
    run_here(data := config(folder, realisations=10, inputs={"ells": [6, 16, 26, 36, 46, 56]}))
    return data


FITS = {"gls", "summary"}
SKIES = {"realisations", "pseudo_cl", *FITS}
ERRORS = {"probes", "forecast", *FITS}
BINNED = {"weights", "limits", "model", *ERRORS}
MOMENTS = {"kernel", "kernel_arrays", "signal_covariance", "noise", "noise_covariance"}
SURVEY = {"survey", "basis", *MOMENTS, *BINNED, *SKIES}
ONES_FILE = {"file": "ones.fits"}
# For each key of an experiment: a new value, and the stages that it touches.
EDITS = {
    "nside": (64, SURVEY),
    "lmax": (65, {"spectrum", *SURVEY}),
    "spectrum": ({"model": "scdm"}, {"spectrum", *SURVEY}),
    "beam": ({"fwhm_arcmin": 91}, SURVEY),
    "transfer": ({"file": "ones.txt"}, SURVEY),
    "filter": (
        {"scans": {"order": 1, "angles_deg": 0, "length_deg": 40}},
        {"shells", "filter_response", "transfer", *SURVEY},
    ),
    "pixel_window": (True, SURVEY),
    "noise": ({"model": "uniform", "uk_arcmin": 1101}, SURVEY),
    "patches": (patch(window=WINDOW | {"radius_deg": 40}), SURVEY),
    "inputs": ({"ells": [6, 16, 26, 36, 46, 57]}, SURVEY),
    "mask": (ONES_FILE, SURVEY),
    "templates": ([ONES_FILE], SURVEY),
    "map": (ONES_FILE, {"spectrum", "observed", "map_fit", "bandpowers", *SURVEY}),
    "cross_map": ({"beam": {"fwhm_arcmin": 5}}, SURVEY),
    "channels": ({"only": {"frequency_ghz": 93}}, {"cross_spectra", *SURVEY}),
    "remove_dipole": (True, SURVEY),
    "purify": (False, SURVEY),
    "bins": ({"edges": [2, 30, 65]}, BINNED),
    "estimators": (["gls", "likelihood"], {"tensors", "likelihood", "forecast", "summary"}),
    "noise_covariance": (
        ["analytic", 500],
        {"noise_simulations", "noise", "noise_covariance", *BINNED} - {"limits"},
    ),
    "noise_covariance_from": ("pairs", set()),
    "error_accuracy": (0.02, ERRORS),
    "patch_covariance": ("independent", ERRORS),
    "error_bound": (False, {"limits", "forecast", "summary"}),
    "realisations": (20, SKIES),
    "fixed_sky": (True, SKIES),
    "batch_size": (5, set()),
    "parameters": (["amplitude"], {"derivatives", "parameters"}),
    "splits": (2, SURVEY),
    "uncertainties": ({"gain": 0.01}, {"source_spectra", "instrument", *SURVEY}),
    "blind": (["TT"], {"pseudo_cl"}),
    "fitted_spectra": (["TT"], set()),
    "sweep": ({"beam.fwhm_arcmin": [90]}, {"sweep"}),
}


@pytest.mark.parametrize("key", EDITS)
def test_a_dry_run_lists_just_what_an_edit_touches_and_writes_nothing(finished, key):
    (value, touched), out = EDITS[key], Path(finished["outdir"])
    value = json.loads(json.dumps(value).replace("ones.", str(out.with_name("ones."))))
    before = dates(out)
    assert steps(plan(edited(finished, **{key: value}), *LAST)) == touched
    assert dates(out) == before


def test_other_pixels_redo_the_survey(finished):
    changed = edited(finished, nside=None, car={"resolution_arcmin": 112.5})
    assert steps(plan(changed, *LAST)) == SURVEY


def test_the_seed_changes_only_the_realisations(finished):
    assert plan(finished, *LAST) == []
    assert steps(plan(finished | {"seed": 2}, *LAST)) == SKIES


def test_the_keys_that_need_other_settings(tmp_path):
    data = config(tmp_path, spectrum={"model": "scdm"})
    data["experiments"]["a"]["map"] = {"file": write_map(tmp_path, "m.fits", studies.sky(), "uK")}
    data["experiments"]["a"]["map"]["check"] = False
    run_here(data)
    assert steps(plan(edited(data, sacc={"quantity": "cl"}), *LAST)) == {"bandpowers"}
    data["experiments"]["a"]["map"]["file"] = write_map(tmp_path, "3.fits", [ONES] * 3, "uK")
    assert "spectrum" not in steps(plan(data, *LAST))
    assert "spectrum" in steps(plan(edited(data, stokes="IQU"), *LAST))


SYNCHROTRON = {"sed": "power_law", "pivot_ghz": 23, "index": -3, "amplitude": {"TT": 9}, "slope": 0}
CHANNELS = {"low": {"frequency_ghz": 30}, "high": {"frequency_ghz": 90}}
EDITS_TO_CHANNELS = {
    "auto_spectra": False,
    "foregrounds": {"components": {"synchrotron": SYNCHROTRON}},
    "channels": dict(reversed(CHANNELS.items())),
}


@pytest.mark.parametrize("key", EDITS_TO_CHANNELS)
def test_an_edit_to_the_channels_redoes_the_survey_but_not_the_spectrum(tmp_path, key):
    run_here(data := config(tmp_path, channels=CHANNELS), "_work/a/survey.npz")
    assert plan(data, "_work/a/survey.npz") == []
    changed = edited(data, **{key: EDITS_TO_CHANNELS[key]})
    assert steps(plan(changed, "_work/a/survey.npz")) == {"survey"}


LATE_KEYS = {"priors": {"amplitude": 1}, "nulls": {"late": [[0, 1], [2, 3]]}, "same_weights": True}


@pytest.mark.parametrize("key", LATE_KEYS)
def test_of_the_keys_for_splits_and_parameters_only_the_weights_redo_the_survey(tmp_path, key):
    keys = {"stokes": "QU", "spectrum": {"model": "scdm"}, "splits": 4, "parameters": "amplitude"}
    run_here(data := config(tmp_path, **keys), "_work/a/survey.npz")
    listed = plan(edited(data, **{key: LATE_KEYS[key]}), "_work/a/survey.npz")
    assert steps(listed) == ({"survey"} if key == "same_weights" else set())


def test_every_key_is_tested_above():
    assert {*EDITS, *EDITS_TO_CHANNELS, "stokes", "sacc", "car", *LATE_KEYS} == set(
        schema.Experiment.model_fields
    )
    assert set(schema.Config.model_fields) == {"outdir", "seed", "experiments", "compare", "paper"}


@pytest.mark.parametrize(
    ("result", "needed"),
    [
        ("kernel.npz", {"kernel", "kernel_arrays"}),
        ("pseudo_cl.npz", {"basis", "realisations", "pseudo_cl"}),
        ("noise_covariance/analytic.npz", {"signal_covariance", "noise", "noise_covariance"}),
        ("model.csv", {"kernel", "signal_covariance", "noise", "weights", "model"}),
        ("figures/patches.png", {"figures"}),
    ],
)
def test_a_result_needs_only_its_own_stages(tmp_path, result, needed):
    listed = plan(config(tmp_path, realisations=5), f"a/{result}")
    assert steps(listed) == {"spectrum", "survey", *needed}


def test_a_deleted_result_is_made_again_and_nothing_else(finished):
    for file, job in (("kernel.npz", "kernel_arrays"), ("summary.csv", "summary")):
        before = (path := Path(finished["outdir"], "a", file)).stat().st_size
        path.unlink()
        assert steps(run_here(finished, f"a/{file}", *LAST)) == {job}
        assert path.stat().st_size == before


def test_new_software_redoes_what_it_computed(finished, monkeypatch):
    recorded = json.loads(Path(finished["outdir"], "a", "provenance.json").read_text())["versions"]
    assert recorded == stages.software()
    real = {writing: stages.software(writing=writing) for writing in (True, False)}
    for name in ("ducc0", "camb", "numerics"):
        monkeypatch.setattr(
            stages, "software", lambda writing, name=name: real[writing] | {name: "9"}
        )
        assert steps(plan(finished, *LAST)) == {"spectrum", *SURVEY}


def test_comments_are_not_part_of_the_numerics(tmp_path):
    def digest(source):
        (tmp_path / "a.py").write_text(source)
        return stages.source_digest(tmp_path)

    plain = digest("def f(x):\n    return 2 * x\n")
    assert plain == digest(
        '"""A."""\n\n# B\ndef f(x):\n    """C\n    D"""\n    return 2 * x  # E\n'
    )
    assert plain != digest("def f(x):\n    return 3 * x\n")


def other_bytes_of_the_same_size(path):
    """The same values, with another comment in the header or other white space."""
    old, new = b" ", b"\t"
    if path.suffix == ".fits":
        old, new = b"array data type", b"Array data type"
    return path.read_bytes().replace(old, new, 1)


def test_an_edit_to_any_input_file_is_seen_even_with_its_date_kept(tmp_path):
    np.savetxt(tmp_path / "beam.txt", np.transpose([np.arange(96), np.ones(96)]))
    np.savetxt(tmp_path / "window.txt", [[0, 1], [40, 0.5]])
    maps = {
        name: {"file": write_map(tmp_path, f"{{{name}}}.fits", 30 * ONES, "uK")}
        for name in ("map", "cross_map", "noise", "templates")
    }
    maps["mask"] = {"file": write_map(tmp_path, "mask.fits", ONES)}
    maps["map"]["check"] = maps["cross_map"]["check"] = False
    maps["noise"] |= {"model": "map", "kind": "rms"}
    window = {"shape": "table", "file": str(tmp_path / "window.txt")}
    beam = {"file": str(tmp_path / "beam.txt")}
    data = config(tmp_path, beam=beam, patches=patch(window=window), **maps)
    files = [path for path in tmp_path.iterdir() if path.is_file()]
    assert len(files) == 8
    observed = "_work/a/observed.npz"
    run_here(data, observed)
    assert run_here(data, observed) == []
    for path in files:
        times = path.stat()
        path.write_bytes(other_bytes_of_the_same_size(path))
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
        redone = run_here(data, observed)
        assert "a/observed" in redone and ("a/survey" in redone) != ("map}" in path.name), path.name


def test_maps_with_one_coverage_share_all_up_to_the_covariance(tmp_path):
    cap = hp.query_disc(studies.NSIDE, [0, 0, 1], np.radians(12))
    mask = np.where(np.arange(ONES.size) < 4, 0.0, 1.0)

    def of_map(name, seed, blank=(), zero=()):
        values = studies.sky(seed)
        values[list(blank)], values[list(zero)] = hp.UNSEEN, 0
        given = {"map": {"file": write_map(tmp_path, f"{name}.fits", values, "uK")}}
        masked = {"mask": {"file": write_map(tmp_path, "mask.fits", mask)}}
        return studies.experiment(tmp_path, nside=None, lmax=None, **given, **masked)

    def said(name):
        return Path(data["outdir"], name, "warnings.txt").read_text(encoding="utf-8")

    data = config(tmp_path)
    data["experiments"] = {"a": of_map("first", 1, zero=cap)}
    run_here(data)
    # What is masked anyway makes no difference, and nor does how a gap is marked.
    data["experiments"] |= {"b": of_map("second", 2, blank=cap[2:]), "c": of_map("third", 2)}
    done, model = run_here(data), ("survey", "kernel", "weights/analytic", "probes/analytic")
    assert {"b/observed", *(f"c/{stage}" for stage in model)} <= set(done)
    assert not {f"{name}/{stage}" for name in "ab" for stage in model} & set(done)
    assert "first.fits" in said("a") and "exactly 0" in said("a")
    assert "first.fits" not in said("b") and "exactly 0" not in said("b")
    alone = {"outdir": str(tmp_path / "alone"), "experiments": {"b": data["experiments"]["b"]}}
    run_here(alone)
    ours, theirs = (studies.table(x, "bandpowers.csv", "b") for x in (data, alone))
    assert ours.equals(theirs) and not ours.equals(studies.table(data, "bandpowers.csv", "a"))
    # Another map in the same experiment costs no more.
    data["experiments"]["a"] = of_map("fourth", 4, blank=cap)
    done = run_here(data)
    assert "a/observed" in done and not {f"a/{stage}" for stage in model} & set(done)
    assert not said("a").count("first.fits")


def test_experiments_share_work_and_never_keep_a_stale_result(tmp_path):
    data = config(tmp_path, realisations=10)
    data["experiments"]["b"] = studies.experiment(tmp_path, realisations=20, beam=None)
    targets = ("a/pseudo_cl.npz", "b/pseudo_cl.npz")
    run_here(data, "a/pseudo_cl.npz")
    assert "b/spectrum" not in run_here(data, *targets)
    # Now b takes the work of a, which is older than b's own result.
    data["experiments"]["b"] = studies.experiment(tmp_path, realisations=20)
    assert run_here(data, *targets) == ["a/realisations/10-20", "b/pseudo_cl"]
    a, b = (np.load(Path(data["outdir"], path))["realisations"] for path in targets)
    assert b.shape[0] == 20 and (a == b[:10]).all()
    # The experiment that has the work keeps it, wherever it stands in the config.
    data["experiments"] = dict(reversed(data["experiments"].items()))
    assert run_here(data, *targets) == []


def test_more_simulations_reuse_the_first_and_match_any_batching(tmp_path):
    data = config(tmp_path, realisations=30, noise_covariance=[200])
    run_here(data, "a/summary.csv")
    data = edited(data, realisations=70, noise_covariance=[200, 300])
    drawn = [job for job in run_here(data, "a/summary.csv") if "-" in job and "gls" not in job]
    assert drawn == ["a/noise_simulations/200-300", "a/realisations/30-70"]
    fresh = edited(data, batch_size=45) | {"outdir": str(tmp_path / "fresh")}
    assert "a/realisations/45-70" in run_here(fresh, "a/summary.csv", "--cores=2")
    for column in ("mean", "error_mc", "error_fisher"):
        np.testing.assert_allclose(
            table(data, "summary.csv")[column], table(fresh, "summary.csv")[column], rtol=1e-9
        )


@pytest.mark.slow
def test_an_edit_replaces_work_and_removes_results_that_are_no_longer_asked_for(tmp_path):
    data = config(tmp_path, realisations=6, batch_size=3, noise_covariance=["analytic", 200])
    run_here(data)
    out = Path(data["outdir"])
    (notes := out / "a" / "notes.txt").write_text("mine")
    data = edited(data, batch_size=6, beam=None, noise_covariance=["analytic"])
    run_here(data)
    assert [path.name for path in out.glob("_work/a/realisations/*")] == ["0-6.npz"]
    assert [path.name for path in out.glob("a/noise_covariance/*")] == ["analytic.npz"]
    shutil.rmtree(out / "_work")
    run_here(edited(data, realisations=0))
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
        run_here(config(tmp_path, **changes))
    assert not (tmp_path / "out").exists()


def test_a_job_too_large_for_the_run_is_refused_with_its_size(tmp_path):
    large = {"nside": 8192, "lmax": 16384, "bins": {"count": 300}, "inputs": {"count": 1500}}
    data = config(tmp_path, **large, spectrum={"model": "scdm"}, estimators=["likelihood"])
    with pytest.raises(
        InputError, match=r"needs about \d{6,} MB of memory, and this run has 16000"
    ):
        plan(data, "--resources=mem_mb=16000")
