"""What the paper's study plans, and what it refuses."""

import pytest
from studies import plan

from gaborcl._config.load import read_yaml
from gaborcl._errors import InputError
from gaborcl._location import ROOT


def study(folder, name="paper_quick", **changes):
    data = read_yaml(ROOT / "workflow" / "studies" / f"{name}.yaml") | {"outdir": str(folder)}
    for experiment, change in changes.items():
        data["experiments"][experiment] |= change
    return data


def test_both_studies_make_the_same_results_and_the_full_one_fits_in_4_gb(tmp_path):
    full, quick = (
        [job for job in plan(study(tmp_path, name), "--resources=mem_mb=4000") if job[0] == "_"]
        for name in ("paper", "paper_quick")
    )
    assert full == quick and len(full) == 31 + 2


@pytest.mark.parametrize(
    ("figure", "stages"),
    [
        ("fig01_kernelg", "paper"),
        ("fig16_noisemap", ""),
        ("fig15_sngaussth", "paper kernel signal_covariance noise weights tensors"),
        ("fig10_prob15", "paper kernel signal_covariance noise weights basis realisations"),
    ],
)
def test_a_figure_needs_only_its_own_jobs(tmp_path, figure, stages):
    jobs = plan(study(tmp_path), f"paper/figures/{figure}.png")
    assert {job.split("/")[1] for job in jobs} == {figure, "spectrum", "survey", *stages.split()}


def test_missing_experiments_are_named_together(tmp_path):
    data = study(tmp_path)
    del data["experiments"]["planck"], data["experiments"]["fixed_sky"]
    with pytest.raises(InputError, match=r"lacks: planck, fixed_sky\. Copy them"):
        plan(data)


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
        plan(study(tmp_path, **{name: change}))
