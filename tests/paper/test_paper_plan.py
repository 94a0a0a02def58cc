"""What the paper's study plans, and what it refuses."""

from pathlib import Path

import pytest

from gaborcl._config.load import parse_config, read_yaml
from gaborcl._errors import InputError
from gaborcl._location import ROOT
from gaborcl._paper import sources
from gaborcl._workflow.job import paths_in
from gaborcl._workflow.study import plan_study


def planned(folder, edit=lambda data: None, study="paper_quick"):
    data = read_yaml(ROOT / "workflow" / "studies" / f"{study}.yaml") | {"outdir": str(folder)}
    edit(data)
    return plan_study(parse_config(data))


def stamps(plan):
    jobs = (job for (rule, _), job in plan.jobs.items() if rule in ("paper_figure", "paper_claims"))
    return {job.label[:5]: job.inputs["stamp"] for job in jobs}


def needed(plan, output):
    job = next(job for job in plan.jobs.values() if job.output == output)
    return {job.rule}.union(*(needed(plan, path) for path in paths_in(job.inputs)))


def test_both_studies_make_the_same_results_and_the_full_one_fits_in_4_gb(tmp_path):
    full, quick = planned(tmp_path, study="paper"), planned(tmp_path)
    results = [{t for t in plan.targets if "_store" not in Path(t).parts} for plan in (full, quick)]
    assert results[0] == results[1]
    assert len(results[0]) == 31 + 2
    assert not set(stamps(full).values()) & set(stamps(quick).values())
    full.check_memory(4000)


@pytest.mark.parametrize(
    ("figure", "rules"),
    [
        ("fig01_kernelg", {"paper_measure"}),
        ("fig16_noisemap", set()),
        ("fig15_sngaussth", {"paper_measure", "model"}),
        ("fig10_prob15", {"paper_measure", "model", "basis", "realisations"}),
    ],
)
def test_a_figure_needs_only_its_own_jobs(tmp_path, figure, rules):
    found = needed(planned(tmp_path), str(tmp_path / "paper" / "figures" / f"{figure}.png"))
    assert found == {"paper_figure", "stamp", "spectrum", "survey"} | rules


@pytest.mark.parametrize(
    ("name", "change", "outdated"),
    [
        ("cdm", {"realisations": 100}, {"fig17", "fig18", "fig19", "fig20", "claim"}),
        ("tophat_15", {"beam": {"fwhm_arcmin": 30}}, {"fig11"}),
        ("whole_sky", {"bins": {"count": 4}}, {"fig28", "fig29", "claim"}),
    ],
)
def test_an_edit_outdates_the_results_that_it_touches(tmp_path, name, change, outdated):
    before = stamps(planned(tmp_path))
    plan = planned(tmp_path, lambda data: data["experiments"][name].update(change))
    assert {label for label, stamp in stamps(plan).items() if stamp != before[label]} == outdated
    assert set(stamps(plan).values()) <= set(plan.targets)


def test_an_edit_to_the_measuring_code_measures_again(tmp_path, monkeypatch):
    def keys(rule):
        return {key for name, key in planned(tmp_path).jobs if name == rule}

    measures, models = keys("paper_measure"), keys("model")
    monkeypatch.setattr(sources, "code_digest", lambda *parts: "edited")
    assert keys("model") == models
    assert not keys("paper_measure") & measures


def test_missing_experiments_are_named_together(tmp_path):
    def drop(data):
        del data["experiments"]["planck"], data["experiments"]["fixed_sky"]

    with pytest.raises(InputError, match=r"lacks: planck, fixed_sky\. Copy them"):
        planned(tmp_path, drop)


@pytest.mark.parametrize(
    ("name", "change", "need"),
    [
        ("cdm", {"estimators": ["gls"]}, "estimators"),
        ("planck", {"realisations": 0}, "at least 2 realisations"),
        ("boomerang", {"noise_covariance": [500]}, "analytic"),
        ("simulated_noise", {"noise_covariance": ["analytic", 500]}, "two numbers"),
    ],
)
def test_an_experiment_that_cannot_give_its_figures_is_refused(tmp_path, name, change, need):
    with pytest.raises(InputError, match=f"need {name} to have {need}"):
        planned(tmp_path, lambda data: data["experiments"][name].update(change))
