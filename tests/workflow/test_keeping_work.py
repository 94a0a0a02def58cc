"""Nothing that finished is lost to --touch, a copy, an interrupt or a second run."""

import contextlib
import errno
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
import studies
from studies import command, config, plan, run, run_and_read, run_here

from gaborcl._workflow import checksums, lock, stages

PSEUDO_CL = "a/pseudo_cl.npz"


def contents(folder):
    """The arrays and tables that jobs have made."""
    files = (path for path in Path(folder).rglob("[!.]*") if path.suffix in (".npz", ".csv"))
    return {path.relative_to(folder): path.read_bytes() for path in files}


def dates(folder, pattern="[!.]*"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob(pattern) if path.is_file()}


@pytest.fixture
def finished(tmp_path):
    run_here(data := config(tmp_path, realisations=6, batch_size=4), PSEUDO_CL)
    return data


@pytest.mark.parametrize("change", ["a key", "a file", "the software"])
def test_touch_deletes_nothing_and_says_what_it_passes_over(
    finished, tmp_path, monkeypatch, change
):
    before = contents(finished["outdir"])
    # New batches would be cut differently.
    finished["experiments"]["a"]["batch_size"] = 5
    if change == "a key":
        finished["seed"] = 2
    elif change == "a file":
        studies.write_spectrum(tmp_path, scale=1.1)
    else:
        monkeypatch.setattr(stages, "software", lambda writing: {"numpy": "9"})
    assert "a/realisations/0-5" in plan(finished, PSEUDO_CL)
    printed = run_and_read(finished, "--touch", PSEUDO_CL)
    assert printed.count("a: WARNING: --touch marks its results as up to date") == 1
    assert plan(finished, PSEUDO_CL) == []
    assert contents(finished["outdir"]) == before


def test_touch_leaves_shared_work_with_the_experiment_that_has_it(finished):
    before = contents(finished["outdir"])
    finished["experiments"] = {"b": finished["experiments"]["a"], **finished["experiments"]}
    run_and_read(finished | {"seed": 2}, "--touch", PSEUDO_CL)
    assert plan(finished | {"seed": 2}, "b/pseudo_cl.npz") == ["b/pseudo_cl"]
    assert contents(finished["outdir"]) == before


def test_an_input_that_holds_the_same_is_read_once_and_outdates_nothing(
    finished, tmp_path, monkeypatch
):
    spectrum, read, sha256 = tmp_path / "cl.txt", [], checksums.sha256
    monkeypatch.setattr(checksums, "sha256", lambda path: read.append(path) or sha256(path))
    for change in (
        lambda: spectrum.chmod(0o444),
        lambda: Path(shutil.copy2(spectrum, tmp_path / "copy")).replace(spectrum),
        lambda: os.utime(spectrum),
    ):
        change()
        assert run_here(finished, PSEUDO_CL) == []
    assert plan(finished, PSEUDO_CL) == []
    assert read == [spectrum] * 3
    # A dry run need not read a file that no run has seen.
    assert plan(finished | {"outdir": str(tmp_path / "new")}, PSEUDO_CL) and len(read) == 3


@pytest.mark.slow
def test_a_copy_of_the_whole_folder_is_up_to_date(tmp_path):
    (first := tmp_path / "first").mkdir()
    data, target = config(first, realisations=4) | {"outdir": "out"}, f"out/{PSEUDO_CL}"
    data["experiments"]["a"]["spectrum"]["file"] = "cl.txt"
    run(first, data, "--cores=1", target)
    subprocess.run("cp -a first kept && chmod -R g+w kept", shell=True, cwd=tmp_path, check=True)
    assert "Nothing to be done" in run(tmp_path / "kept", data, "--cores=1", target)

    # A copy that loses the dates leaves them in any order. The worst is the reverse.
    for path, date in dates(tmp_path / "kept").items():
        os.utime(path, ns=(0, 2 * first.stat().st_mtime_ns - 10**12 - date))
    assert "WARNING" not in run(tmp_path / "kept", data, "--touch", target)
    assert "Nothing to be done" in run(tmp_path / "kept", data, "--cores=1", target)
    assert contents(tmp_path / "kept" / "out") == contents(first / "out")


@contextlib.contextmanager
def running(folder, data, *options, until):
    """A run in a process group of its own, as a terminal starts it, once a file has appeared."""
    with (folder / "printed").open("w") as printed:
        process = subprocess.Popen(
            command(folder, data, "--cores=1", *options),
            cwd=folder,
            stdout=printed,
            stderr=printed,
            start_new_session=True,
            # The tests themselves may run in the background, where Ctrl-C is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        while not list(folder.glob(until)):
            assert process.poll() is None, (folder / "printed").read_text()
            time.sleep(0.02)
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def endless(folder):
    """A study whose one batch of realisations takes many minutes, and that job's log."""
    data = config(folder, realisations=3_000_000, batch_size=3_000_000)
    return data, "out/_logs/a/realisations/*.log"


@pytest.mark.parametrize(
    ("send", "sent"),
    [
        pytest.param(os.killpg, signal.SIGINT, id="Ctrl-C"),
        pytest.param(os.kill, signal.SIGINT, id="the main process alone", marks=pytest.mark.slow),
        pytest.param(os.killpg, signal.SIGTERM, id="a time limit", marks=pytest.mark.slow),
    ],
)
def test_an_interrupt_is_called_one_and_the_run_resumes(tmp_path, send, sent):
    data, began = endless(tmp_path)
    with running(tmp_path, data, f"{data['outdir']}/{PSEUDO_CL}", until=began) as process:
        done = dates(tmp_path / "out", "*.npz")
        send(process.pid, sent)
        assert process.wait(120) == 128 + sent
    printed = (tmp_path / "printed").read_text()
    assert printed.splitlines()[-1].startswith("gaborcl: The run was interrupted.")
    assert "Traceback" not in printed and "without a message" not in printed
    data["experiments"]["a"]["realisations"] = 4
    assert run_here(data, PSEUDO_CL) == ["a/pseudo_cl", "a/realisations/0-4"]
    assert len(done) == 3 and done.items() <= dates(tmp_path / "out").items()


def test_an_interrupt_of_the_plan_is_called_one_too(tmp_path, monkeypatch):
    def press_ctrl_c(path):
        raise KeyboardInterrupt

    monkeypatch.setattr(checksums, "sha256", press_ctrl_c)
    with pytest.raises(studies.InputError, match="The run was interrupted"):
        run_here(config(tmp_path))


def test_a_second_run_is_refused_and_a_killed_one_holds_nothing(tmp_path):
    data, began = endless(tmp_path)
    edited = config(tmp_path, realisations=4) | {"seed": 2}
    with running(tmp_path, data, f"{data['outdir']}/{PSEUDO_CL}", until=began) as process:
        before = dates(tmp_path / "out" / "_work")
        # These start in another working directory, which Snakemake's own lock would not cover.
        for options in ([], ["--touch"]):
            with pytest.raises(studies.InputError, match=f"another run .process {process.pid} on"):
                run_here(edited, PSEUDO_CL, *options)
        assert "a/realisations/0-4" in plan(edited, PSEUDO_CL)
        assert dates(tmp_path / "out" / "_work") == before and process.poll() is None

        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        deadline = time.monotonic() + 120
        while any(map(is_alive, children)):
            assert time.monotonic() < deadline, "a job has outlived its run"
            time.sleep(0.05)
    assert run_here(edited, PSEUDO_CL) == ["a/pseudo_cl", "a/realisations/0-4"]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_file_system_without_locks_is_no_obstacle(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(lock.fcntl, "lockf", no_locks)
    assert run_here(config(tmp_path), "_work/a/spectrum.npz") == ["a/spectrum"]
