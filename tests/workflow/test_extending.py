"""The manual's examples of a module and of a new step, run by Snakemake itself."""

import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import studies
import yaml

from gaborcl._location import ROOT

CONFIG, SNAKEFILE, RULE, SCRIPT = re.findall(
    r"```\w+\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), re.DOTALL
)


def snakemake(folder, *options, status=0):
    command = [sys.executable, "-m", "snakemake", "--cores=1", *options]
    done = subprocess.run(command, cwd=folder, text=True, capture_output=True)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_a_module_reads_what_a_rule_makes_and_follows_its_changes(tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG)
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    assert "realisations" not in snakemake(tmp_path)
    (row,) = pd.read_csv(tmp_path / "first_bin.csv").itertuples()
    # The map is its noise alone.
    assert (row.lmin, row.estimator) == (2, "gls") and abs(row.value) < 4 * row.error
    assert not (tmp_path / "results").exists()
    # The path of a clone does as well, and the map's arrival has outdated nothing.
    clone = SNAKEFILE.replace("str(gaborcl.SNAKEFILE)", repr(str(ROOT / "Snakefile")))
    (tmp_path / "Snakefile").write_text(clone)
    assert "Nothing to be done" in snakemake(tmp_path, "--dry-run")
    listed = snakemake(tmp_path, "--dry-run", "--config", "sky_seed=8")
    assert "rule cmb_bandpowers" in listed and "rule cmb_spectrum" not in listed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("      nside: 32 ", "#", "If a rule of yours makes it, set nside"),
        ("file: maps/sky.npy", "file: maps/other.npy", "maps/other.npy is not a file"),
        ("    config:", '    prefix:\n        "x"\n    config:', "Set outdir instead"),
    ],
)
def test_a_module_refuses_before_any_job(tmp_path, old, new, message):
    (tmp_path / "config.yaml").write_text(CONFIG.replace(old, new))
    (tmp_path / "Snakefile").write_text(SNAKEFILE.replace(old, new))
    printed = snakemake(tmp_path, status=2)
    assert message in printed and "Traceback" not in printed
    assert not (tmp_path / "maps").exists()


def test_the_configfile_of_a_wrapping_snakefile_is_used(tmp_path):
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(studies.config(tmp_path)))
    (tmp_path / "Snakefile").write_text(f'configfile: "mine.yaml"\ninclude: "{ROOT}/Snakefile"\n')
    listed = snakemake(tmp_path, "--dry-run", "all")
    assert "out/a/forecast.csv" in listed and "experiment=reference" not in listed


def test_a_step_is_one_rule_and_one_script(tmp_path):
    shutil.copytree(ROOT / "workflow", tmp_path / "workflow")
    shutil.copy(ROOT / "Snakefile", tmp_path)
    with (tmp_path / "workflow" / "rules" / "results.smk").open("a") as rules:
        rules.write(f"\n\n{RULE}")
    (tmp_path / "workflow" / "scripts" / "sky_fraction.py").write_text(SCRIPT)
    hemisphere = [{"lon": 0, "lat": 90, "window": {"shape": "tophat", "radius_deg": 90}}]
    data = studies.config(tmp_path, patches=hemisphere)
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(data))
    snakemake(tmp_path, str(tmp_path / "out/a/sky_fraction.csv"))
    # The equator's ring holds 1/96 of the pixels.
    assert studies.table(data, "sky_fraction.csv").fraction[0] == pytest.approx(0.5, abs=1 / 96)
