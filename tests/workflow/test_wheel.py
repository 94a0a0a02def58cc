import os
import re
import subprocess
import sys
import venv
from importlib.metadata import Distribution, distribution

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gaborcl._location import ROOT


def dependencies(package):
    """What pip would install with `package`, by name, from this environment."""
    found, seen, waiting = {}, set(), [(package, "")]
    while waiting:
        owner, extra = waiting.pop()
        for need in map(Requirement, owner.requires or []):
            if need.marker is None or need.marker.evaluate({"extra": extra}):
                name = canonicalize_name(need.name)
                found[name] = distribution(name)
                new = {(name, option) for option in ("", *need.extras)} - seen
                seen |= new
                waiting += [(found[name], option) for _, option in new]
    return found


@pytest.mark.slow
def test_an_installed_wheel_does_the_main_job_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index"]
    subprocess.run(
        [*pip, "wheel", *offline, "--no-build-isolation", "-w", tmp_path, ROOT], check=True
    )
    home, work = tmp_path / "env", tmp_path / "work"
    venv.create(home)
    python = home / "bin" / "python"
    subprocess.run(
        [*pip, "--python", python, "install", *offline, *tmp_path.glob("*.whl")], check=True
    )
    (packages,) = home.glob("lib/*/site-packages")
    needed = dependencies(Distribution.at(next(packages.glob("gaborcl-*.dist-info"))))
    pins = (ROOT / "envs" / "requirements.txt").read_text().splitlines()
    assert set(needed) <= {canonicalize_name(pin.split("==")[0]) for pin in pins}
    # Only these are borrowed, so a package that just the test tools bring is missed here too.
    folders = {f.parts[0]: d.locate_file(f.parts[0]) for d in needed.values() for f in d.files}
    for name in set(folders) - {"..", "__pycache__"}:
        (packages / name).symlink_to(folders[name])
    work.mkdir()

    def call(*words):
        return subprocess.check_output(
            words, cwd=work, env={"PATH": os.defpath, "HOME": str(work)}, text=True
        )

    assert call(python, "-c", "import gaborcl; print(gaborcl.__file__)").startswith(str(packages))
    call(home / "bin" / "gaborcl", "init")
    starter = work / "config.yaml"
    starter.write_text(starter.read_text().replace("realisations: 1000", "realisations: 20"))
    assert "20 realisations, 0 failed" in call(home / "bin" / "gaborcl", "run", "config.yaml")
    summary = pd.read_csv(work / "results" / "reference" / "summary.csv")
    assert len(summary) == 40 and summary.error_bound.notna().all()
    assert (work / "results" / "report.html").exists()
    # The manual's module finds the bundled workflow, and its scripts.
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    for name, text in zip(
        (starter, "Snakefile"), re.findall(r"(?s)```\w+\n(.*?)```", page), strict=False
    ):
        (work / name).write_text(text)
    call(python, "-m", "snakemake", "--cores=1", "spectra/mine/pseudo_cl.npz")
    assert np.load(work / "spectra" / "mine" / "pseudo_cl.npz")["map"].all()
