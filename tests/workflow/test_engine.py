"""A Snakemake whose private names have changed."""

from pathlib import Path

import pytest
from studies import config, plan, run_here

from gaborcl import InputError
from gaborcl._location import ROOT
from gaborcl._workflow import engine, forks


class Without:
    """An object, but for one of its attributes."""

    def __init__(self, whole, name):
        self._whole, self._name = whole, name

    def __getattr__(self, name):
        if name == self._name:
            raise AttributeError(f"no attribute {name!r}")
        return getattr(self._whole, name)


def rename(monkeypatch, *names):
    """Snakemake still works, but gaborcl no longer finds these attributes of its workflow."""

    def changed(workflow):
        for name in names:
            workflow = Without(workflow, name)
        return engine.Engine(workflow)

    monkeypatch.setattr("gaborcl._workflow.study.Engine", changed)


def test_the_version_to_install_is_the_pinned_one():
    pins = (ROOT / "envs" / "requirements.txt").read_text().splitlines()
    assert f"snakemake=={engine.TESTED_VERSION}" in pins


@pytest.mark.parametrize("name", ["included_stack", "rules", "executor_plugin", "touch", "iocache"])
def test_what_the_plan_needs_names_the_version_to_install(tmp_path, monkeypatch, name):
    rename(monkeypatch, name)
    with pytest.raises(InputError, match=f"{name}.*pip install snakemake==9"):
        plan(config(tmp_path))


def test_so_does_a_changed_command_line(tmp_path, monkeypatch):
    monkeypatch.delattr("snakemake.cli.args_to_api")
    with pytest.raises(InputError, match="pip install snakemake==9"):
        plan(config(tmp_path))


def test_comforts_give_way_to_plain_behaviour(tmp_path, monkeypatch):
    rename(monkeypatch, "resource_settings", "output_settings", "logger_manager", "dag")
    plain_job = engine._plain_job
    monkeypatch.setattr(engine, "_plain_job", lambda s, a: plain_job(Without(s, "conda_env"), a))
    monkeypatch.setattr(forks, "_run", None)
    data = config(tmp_path)
    assert run_here(data, "_work/a/spectrum.npz") == ["a/spectrum"]
    assert Path(data["outdir"], "_work/a/spectrum.npz").exists()
