# The config, the folders, and the functions that name the rules' inputs.

import re
import sys
from pathlib import Path

import yaml

from gaborcl._config.sweep import points
from gaborcl._errors import InputError
from gaborcl._estimators.iterated_model import PREFIX
from gaborcl._estimators.model import FILTER_PARTS, PARTS
from gaborcl._estimators.registry import METHODS
from gaborcl._experiment.pipeline_skies import LIST_FILE
from gaborcl._simulation.random import STREAMS
from gaborcl._paper import catalogue, sources
from gaborcl._workflow import costs
from gaborcl._workflow.cases import (
    Case,
    cases,
    fits_foregrounds,
    has_null_tests,
    has_posterior,
    has_two_orders,
    pair_case,
    patch_cases,
    reports_pairs,
)
from gaborcl._workflow.ending import stop
from gaborcl._workflow.sizes import SIZES_FILE
from gaborcl._workflow.stages import software
from gaborcl._workflow.study import Study
from gaborcl._workflow.terminal import Terminal
from gaborcl._workflow.work import part_input

study = Study(workflow, config)
terminal = Terminal(study)
trigger, work_file = study.trigger, study.work_file
OUT, WORK, LOGS = study.outdir, study.work, study.logs


def having(condition):
    """A constraint on {experiment}: those whose config meets a condition."""
    names = [name for name, one in study.experiments.items() if condition(one.config)]
    return "|".join(map(re.escape, names)) or "(?!)"


wildcard_constraints:
    experiment=having(lambda experiment: True),
    noise=r"analytic|\d+",
    batch=r"\d+-\d+",


def config_of(wildcards):
    """The config of a job's experiment."""
    return study.experiments[wildcards.experiment].config


# What a plain run makes.


def results(name):
    """Each result that an experiment can have, and whether its config asks for it."""
    one = study.experiments[name].config
    studied, observed = one.realisations > 0, one.observed
    many = bool(patch_cases(one)) and one.patch_count > 1
    crossed = ["csv", "npz", "sacc.fits", "noise.sacc.fits", "fiducial.sacc.fits"]
    fitted, swept = bool(one.parameters), bool(one.sweep)
    later = {"parameters": fitted, "sweep": swept, "sweep_parameters": fitted and swept}
    figures = {
        **dict.fromkeys(["bandpowers", "errors", "correlation", "patches"], True),
        "bias": studied,
        "noise_covariance": studied and len(one.noise_covariance) > 1,
        "departures": many,
        "cross_spectra": one.joint,
        "transfer": one.filtered,
        "frequencies": one.foregrounds is not None,
        "null_tests": has_null_tests(one),
        "posterior": has_posterior(one),
        **later,
    }
    return {
        **dict.fromkeys(["model.csv", "kernel.npz", "forecast.csv", "forecast.npz"], True),
        **{f"noise_covariance/{noise}.npz": True for noise in one.noise_covariance},
        "transfer.csv": one.filtered,
        "pseudo_cl.npz": studied or observed,
        **dict.fromkeys(["summary.csv", "estimates.npz"], studied),
        **dict.fromkeys(["bandpowers.csv", "bandpowers.npz", "chi2.csv"], observed),
        "bandpowers.sacc.fits": observed,
        **dict.fromkeys(["patches.csv", "patch_average.csv"], many),
        **{f"{stem}.csv": on for stem, on in later.items()},
        "parameters.npz": fitted,
        **{f"cross_spectra.{kind}": reports_pairs(one) for kind in crossed},
        **dict.fromkeys(["foregrounds.csv", "foregrounds.npz"], fits_foregrounds(one)),
        **dict.fromkeys(["instrument.csv", "instrument.npz"], one.is_uncertain),
        **dict.fromkeys(["null_tests.csv", "null_tests.npz"], has_null_tests(one)),
        "noise_spectra.csv": observed and one.has_splits,
        **{f"figures/{stem}.{k}": on for stem, on in figures.items() for k in ("png", "pdf")},
    }


def wanted(name, *suffixes):
    """The paths of the results that an experiment's config asks for, or those of some kinds."""
    files = [file for file, asked in results(name).items() if asked]
    files += ["warnings.txt", "provenance.json"]
    return [OUT / name / file for file in files if file.endswith(suffixes or "")]


def sections():
    """The results of the whole config, as the report groups them."""
    if study.config.paper:
        found = {"paper": paper_results()}
    else:
        found = {name: wanted(name) for name in study.config.experiments}
    if study.config.compare:
        stems = [figure for figure, names in study.config.comparisons.items() if names]
        found["comparison"] = [OUT / f"comparison/{s}.{k}" for s in stems for k in ("png", "pdf")]
    return found


def reported(wildcards):
    return [path for paths in sections().values() for path in paths]


def requested_before(wildcards):
    """The paper's experiments have results only on request, which are then kept up to date."""
    names = study.config.experiments if study.config.paper else []
    return [path for name in names for path in wanted(name) if path.exists()]


# Inputs.


def settings(stage):
    """The experiment's `config`; the stage's `settings`, which are renewed by an edit that
    touches it; and the user's `files` that it opens.
    """

    def inputs(wildcards):
        name = wildcards.experiment
        # Snakemake would expand {…} and <…>. `settings` still follows such a file.
        files = study.files(name, stage)
        files = [path for path in files if not re.search("[{}<]", str(path))]
        return {
            "settings": study.stage_trigger(name, stage.format(**wildcards)),
            "config": ancient(study.experiment_file(name)),
            # `settings` follows what a user's file holds, so its date does not matter.
            "files": [path if study.made(path) else ancient(path) for path in files],
        }

    return inputs


def shared(path):
    """A work file, which experiments with equal settings for its stage make only once."""
    return lambda wildcards: work_file(wildcards.experiment, path.format(**wildcards))


def batches(name, stage, count):
    return [work_file(name, f"{stage}/{b}.npz") for b in study.batches(name, stage, count)]


def realisations(wildcards):
    return batches(wildcards.experiment, "realisations", config_of(wildcards).realisations)


def indices(wildcards):
    """The simulations of a batch, from its name."""
    return range(*map(int, wildcards.batch.split("-")))


def observed(wildcards):
    return work_file(wildcards.experiment, "observed.npz") if config_of(wildcards).observed else []


def first_data(wildcards):
    """The map's pseudo-C_ℓ, or else those of the first batch of realisations."""
    return observed(wildcards) or realisations(wildcards)[0]


def with_pipeline():
    return [name for name, one in study.experiments.items() if one.config.has_pipeline]


def sky_list(wildcards):
    """Experiments whose skies are the same use those of one."""
    return OUT / study.owner(wildcards.experiment, "skies") / "skies" / LIST_FILE


def survey_of_skies(wildcards):
    """A new survey alone must not outdate the skies. But Snakemake looks at no other input of a job
    whose ancient one is being made again, so it is ancient only while they are up to date.
    """
    name = wildcards.experiment
    survey, listed = work_file(name, "survey.npz"), OUT / name / "skies" / LIST_FILE
    trigger = study.stage_trigger(name, "skies")
    is_current = listed.exists() and listed.stat().st_mtime >= trigger.stat().st_mtime
    return ancient(survey) if is_current else survey


def piece(wildcards):
    """Which piece of a part a job makes, as the arguments of its method."""
    if "batch" in wildcards.keys():
        return [indices(wildcards)]
    return [int(wildcards.stream)] if "stream" in wildcards.keys() else []


def part_files(name, noise, needed):
    """The inputs that hold some parts of an experiment's model, for a choice of noise covariance."""
    found = {"survey": work_file(name, "survey.npz")} if "survey" in needed else {}
    one = study.experiments[name].config
    if one.has_pipeline and "basis" in needed:
        # What reads the basis makes a simulator, which reads the filtered skies.
        found["filtered_skies"] = work_file(name, "filtered_skies.npz")
    absent = ["survey", *([] if one.filtered else FILTER_PARTS)]
    for part in (PARTS[part_name] for part_name in needed if part_name not in absent):
        path = f"{part.stem}.npz"
        if "{batch}" in path:
            files = batches(name, part.rule, 0 if noise == "analytic" else int(noise))
        elif "{stream}" in path:
            files = [work_file(name, path.format(noise=noise, stream=n)) for n in range(STREAMS)]
        else:
            files = work_file(name, path.format(noise=noise))
        found[part_input(part, noise)] = files
    return found


def parts(*needed):
    """Some parts of the model, with the job's noise covariance or else the analytic one."""

    def inputs(wildcards):
        return part_files(wildcards.experiment, wildcards.get("noise", "analytic"), needed)

    return inputs


def noises(wildcards):
    """The noise's moments for every choice of noise covariance."""
    found = {}
    for noise in config_of(wildcards).noise_covariance:
        found |= part_files(wildcards.experiment, str(noise), ["noise"])
    return found


def best_noise(wildcards):
    """The analytic one, or else that with the most simulations."""
    choices = config_of(wildcards).noise_covariance
    return "analytic" if "analytic" in choices else str(max(choices))


def best_weights(wildcards):
    return part_files(wildcards.experiment, best_noise(wildcards), ["weights"])


def case_parts(wildcards, chosen, *, fitted=False, more=""):
    """What some cases' forecasts read of the model, or their fits, and any `more` parts."""
    situation, found = study.situation(wildcards.experiment), {}
    for case in chosen:
        needed = [case.method.parts(situation), fitted * case.method.fit_parts(situation), more]
        found |= part_files(wildcards.experiment, case.noise, " ".join(needed).split())
    return found


def estimator_parts(wildcards):
    return case_parts(wildcards, cases(config_of(wildcards)))


def pair_parts(wildcards):
    return case_parts(wildcards, [pair_case(config_of(wildcards))], more="survey")


def patch_parts(wildcards):
    found = parts("survey")(wildcards)
    for case in patch_cases(config_of(wildcards)):
        found |= case_parts(wildcards, [case], fitted=True, more=case.method.patch_parts)
    return found


def fitting(estimator):
    """What an estimator reads to fit a batch of realisations."""

    def inputs(wildcards):
        name, case = wildcards.experiment, Case(estimator, wildcards.noise)
        if case.method.reads_pixels:
            return case_parts(wildcards, [case], fitted=True, more="survey basis")
        if case.method.is_quick(config_of(wildcards).situation):
            data = batches(name, "realisations", indices(wildcards).stop)
        else:
            data = work_file(name, f"realisations/{wildcards.batch}.npz")
        return case_parts(wildcards, [case], fitted=True) | {"data": data}

    return inputs


def fitting_map(wildcards):
    """What an estimator reads to fit the map."""
    case = Case(wildcards.estimator, wildcards.noise)
    data = {} if case.method.reads_pixels else {"observed": observed(wildcards)}
    return case_parts(wildcards, [case], fitted=True) | data


def fits(wildcards):
    """Each case's fits to all the realisations."""
    name, one, found = wildcards.experiment, config_of(wildcards), {}
    runs = study.batches(name, "realisations", one.realisations)
    for case in cases(one):
        own = [f"0-{one.realisations}"] if runs and case.method.is_quick(one.situation) else runs
        stage = f"{case.estimator}/{case.noise}"
        found[case.input("fits")] = [work_file(name, f"{stage}/{run}.npz") for run in own]
    return found


def map_fits(wildcards, chosen=None):
    """The fit to any map of each case, or of the `chosen` ones."""
    name, one = wildcards.experiment, config_of(wildcards)
    return {
        case.input("map_fit"): work_file(name, f"map_fit/{case.noise}/{case.estimator}.npz")
        for case in chosen or cases(one)
        if one.observed
    }


def pair_fit(wildcards):
    return map_fits(wildcards, [pair_case(config_of(wildcards))])


def null_test_inputs(wildcards):
    name, one = wildcards.experiment, config_of(wildcards)
    found = part_files(name, pair_case(one).noise, ["pair_weights"])
    if one.has_splits:
        found["differences"] = work_file(name, "differences.npz")
    return found | (pair_fit(wildcards) if one.joint else {})


def both_orders(wildcards):
    """What tells EB from BE between two crossed maps."""
    one = config_of(wildcards)
    first = cases(one)[0]
    if not has_two_orders(one) or first.estimator != "gls":
        return {}
    return part_files(wildcards.experiment, first.noise, ["survey", "pair_weights"])


def drawn(wildcards):
    """The results that a figure shows."""
    more = {"bandpowers": ["bandpowers"], "departures": ["bandpowers", "patches"]}
    shown = ["forecast", "summary", "estimates", *more.get(wildcards.figure, [])]
    return [path for path in wanted(wildcards.experiment, ".csv", ".npz") if path.stem in shown]


def band_powers(wildcards):
    """The band powers of the forecast, and of any realisations and map."""
    kinds = ("forecast", "estimates", "bandpowers")
    return [path for path in wanted(wildcards.experiment, ".npz") if path.stem in kinds]


def swept(wildcards):
    """A table of each point of a sweep."""
    table = "forecast.csv" if wildcards.sweep == "sweep" else "parameters.csv"
    return [
        OUT / point.name / table for point in points(wildcards.experiment, config_of(wildcards))
    ]


def compared(wildcards):
    """Each compared experiment's summary, or else its forecast."""
    names = study.config.comparisons[wildcards.figure]
    studied = {name: study.experiments[name].config.realisations for name in names}
    return [OUT / name / ("summary.csv" if n else "forecast.csv") for name, n in studied.items()]


def config_text(wildcards=None):
    values = study.config.model_dump(mode="json", exclude_unset=True)
    return yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)


# The paper.


def paper_results():
    figures = [
        OUT / "paper" / "figures" / f"{name}.{kind}"
        for name, entry in catalogue.FIGURES.items()
        for kind in ("png", "pdf", entry.data)
    ]
    return figures + [OUT / "paper" / f"claims.{kind}" for kind in ("csv", "html", "md")]


def paper_sources(wildcards):
    """The work files of a figure, or else of the claims, nested as their code takes them."""
    if study.config.paper is None:
        stop("This config has no paper section. Use workflow/studies/paper.yaml.")
    figure, found = wildcards.get("figure"), sources.Sources(study)
    return catalogue.FIGURES[figure].needs(found) if figure else found.claims()


def paper_inputs(wildcards):
    paths = paper_sources(wildcards)
    name = f"_paper/{wildcards.get('figure', 'claims')}"
    depends = [paths, study.config.paper.quick, software()]
    return {"data": sources.paths_in(paths), "settings": trigger(name, depends)}


if study.config.paper:
    try:
        sources.check(study.experiments)
    except InputError as error:
        stop(str(error))


# What a job asks of the scheduler. Snakemake asks again once the job's inputs exist.


def estimate_of(stage):
    """The function of `costs` with this name, for a job's wildcards and inputs."""

    def estimate(wildcards, input):
        count = len(indices(wildcards)) if "batch" in wildcards.keys() else 1
        if stage.removeprefix(PREFIX) == "noise" and wildcards.noise != "analytic":
            count = int(wildcards.noise)
        return costs.of_rule(stage, study.job(wildcards.experiment, input, count))

    return estimate


def needs(stage=None, *, mem_mb=0, seconds=0):
    """Resources as `costs` estimates them for a rule, or else from a job's data and time."""
    fixed = costs.Cost(1e6 * mem_mb, seconds)
    estimate = estimate_of(stage) if stage else lambda wildcards, input: fixed
    return {
        "mem_mb": lambda wildcards, input: estimate(wildcards, input).mem_mb,
        "runtime": lambda wildcards, input: estimate(wildcards, input).runtime,
        "work_ms": lambda wildcards, input: estimate(wildcards, input).work_ms,
    }


def cores(stage):
    return lambda wildcards, input: estimate_of(stage)(wildcards, input).threads


def environment(wildcards):
    """Jobs need the gaborcl that planned them, so their only conda environment is this one.

    It is named only on request, since Snakemake then calls conda, which micromamba and pixi lack.
    """
    is_conda = Path(sys.prefix, "conda-meta").is_dir()
    return sys.prefix if is_conda and study.engine.deploys_with_conda else None
