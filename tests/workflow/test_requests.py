"""What jobs ask for, what is refused for want of memory, and the time left."""

import re
from pathlib import Path
from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest
from studies import config, plan, run_and_read, run_here, write_map

from gaborcl import InputError, _progress
from gaborcl._progress import SECONDS_LEFT
from gaborcl._workflow.sizes import SIZES_FILE, read_sizes
from gaborcl._workflow.time_left import JobTime, TimeLeft


def footprint(folder, nside, radius_deg=30, **changes):
    """A config whose patch is a cap whose size only its mask tells."""
    mask = np.zeros(12 * nside**2)
    mask[hp.query_disc(nside, [1, 0, 0], np.radians(radius_deg))] = 1
    file = {"file": write_map(folder, "mask.fits", mask), "taper_deg": 0}
    return config(folder, nside=nside, patches="footprint", mask=file, **changes), int(mask.sum())


def request(text, rule, resource):
    return int(re.search(rf"(?s)rule {rule}:.*?\b{resource}=(\d+)", text)[1])


def test_a_job_is_sized_from_the_survey_that_the_same_run_makes(tmp_path):
    data, pixels = footprint(tmp_path, nside=128)
    guessed = request(run_and_read(data, "--dry-run", "_work/a/kernel.npz"), "kernel", "mem_mb")
    text = run_and_read(data, "_work/a/kernel.npz", "--set-resources=kernel:runtime=120")
    assert read_sizes(Path(data["outdir"], "_work/a", SIZES_FILE)).pixels == pixels
    assert request(text, "kernel", "mem_mb") < guessed
    assert request(text, "kernel", "runtime") == 120


def test_a_footprint_is_refused_only_once_its_size_is_known(tmp_path):
    data, _ = footprint(tmp_path, nside=256, radius_deg=120)
    # Nothing in the config rules this out, but the pairs of maps on these pixels do.
    limit = "--resources=mem_mb=130"
    assert "a/kernel" in plan(data, limit)
    with pytest.raises(InputError, match=r"^a: its probes step needs about \d+ MB .* has 130 MB"):
        run_here(data, limit, "a/forecast.csv")
    work = Path(data["outdir"], "_work/a")
    assert (work / "survey.npz").exists() and not (work / "kernel.npz").exists()
    assert "a/survey" not in plan(data)


def test_realisations_that_take_long_are_shared_between_two_jobs(tmp_path):
    data, _ = footprint(tmp_path, nside=128, realisations=512)
    batches = [job for job in plan(data) if job.startswith("a/realisations")]
    assert batches == ["a/realisations/0-256", "a/realisations/256-512"]


def test_the_time_left_waits_for_sizes_and_learns_the_pace():
    left = TimeLeft({n: JobTime(1e6, 1, sized=False) for n in range(5)}, cores=2)
    assert not left.is_known
    left.revise({n: JobTime(1000, 1, sized=True) for n in range(5)})
    assert left.is_known and left.seconds(0) == 2500
    # This machine is three times slower than the estimates.
    left.start([0], now=0)
    left.finish(0, now=3000)
    assert left.seconds(3000) == pytest.approx(6000, rel=0.01)
    left.start([1, 2], now=3000)
    assert left.seconds(4000) == pytest.approx(5000, rel=0.01)


def test_one_long_job_is_not_shared_between_cores():
    assert TimeLeft({0: JobTime(100, 1, sized=True)}, cores=8).seconds(0) == 100
    assert TimeLeft({0: JobTime(100, 4, sized=True)}, cores=8).seconds(0) == 40


def test_a_running_job_corrects_its_estimate_through_its_log(tmp_path):
    log = tmp_path / "job.log"
    left = TimeLeft({0: JobTime(1000, 1, True, log)}, cores=1)
    left.start([0], now=0)
    assert left.seconds(100) == 900
    log.write_text(f"DEBUG {SECONDS_LEFT}500.0\nDEBUG {SECONDS_LEFT}200.0\n")
    assert 100 < left.seconds(100) <= 200


def test_a_job_tells_its_time_left_once_it_has_timed_each_kind_of_work(monkeypatch):
    clock, told = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(_progress, "log", SimpleNamespace(debug=lambda _, left: told.append(left)))
    pace = _progress.Pace()
    pace.plan(maps=30, pairs=500)
    clock.now += 20
    pace.did("maps", 10)
    assert not told
    clock.now += 50
    pace.did("pairs", 100)
    pace.plan(maps=5, pairs=0)
    assert told == [20 * 2 + 400 * 0.5, 5 * 2]
