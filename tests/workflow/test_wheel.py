import os
import subprocess
import sys
import sysconfig
import venv

import pandas as pd

from gaborcl._workflow.location import ROOT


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
    # The dependencies are borrowed, which does not bring in the checkout's editable install.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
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
