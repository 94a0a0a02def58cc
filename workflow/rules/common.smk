# The config, the folders, and the functions that name the rules' inputs.

import re
import sys
from pathlib import Path

import yaml

from gaborcl._config.sweep import points
from gaborcl._errors import InputError
from gaborcl._estimators.registry import PAIR_PARTS
from gaborcl._moments.probe_stream import STREAMS
from gaborcl._paper import catalogue, sources
from gaborcl._workflow import costs
from gaborcl._workflow.cases import (
    case_of,
    cases,
    fits_foregrounds,
    fits_patches,
    has_two_orders,
    pair_case,
    patch_count,
    reports_pairs,
)
from gaborcl._workflow.ending import stop
from gaborcl._workflow.sizes import SIZES_FILE
from gaborcl._workflow.stages import software, stage_files
from gaborcl._workflow.study import Study
from gaborcl._workflow.terminal import Terminal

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
    many = fits_patches(one) and patch_count(one) > 1
    crossed = ["csv", "npz", "sacc.fits", "noise.sacc.fits", "fiducial.sacc.fits"]
    fitted, swept = bool(one.parameters), bool(one.sweep)
    later = {"parameters": fitted, "sweep": swept, "sweep_parameters": fitted and swept}
    figures = {
        **dict.fromkeys(["bandpowers", "errors", "correlation", "patches"], True),
        "bias": studied,
        "noise_covariance": studied and len(one.noise_covariance) > 1,
        "departures": many,
        "cross_spectra": one.joint,
        "frequencies": one.foregrounds is not None,
        **later,
    }
    return {
        **dict.fromkeys(["model.csv", "kernel.npz", "forecast.csv", "forecast.npz"], True),
        **{f"noise_covariance/{noise}.npz": True for noise in one.noise_covariance},
        "pseudo_cl.npz": studied or observed,
        **dict.fromkeys(["summary.csv", "estimates.npz"], studied),
        **dict.fromkeys(["bandpowers.csv", "bandpowers.npz", "chi2.csv"], observed),
        "bandpowers.sacc.fits": observed,
        **dict.fromkeys(["patches.csv", "patch_average.csv"], many),
        **{f"{stem}.csv": on for stem, on in later.items()},
        "parameters.npz": fitted,
        **{f"cross_spectra.{kind}": reports_pairs(one) for kind in crossed},
        **dict.fromkeys(["foregrounds.csv", "foregrounds.npz"], fits_foregrounds(one)),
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
        files = stage_files(study.checked(name), stage)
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


def noise_simulations(wildcards):
    return batches(wildcards.experiment, "noise_simulations", int(wildcards.noise))


def indices(wildcards):
    """The simulations of a batch, from its name."""
    return range(*map(int, wildcards.batch.split("-")))


def observed(wildcards):
    return work_file(wildcards.experiment, "observed.npz") if config_of(wildcards).observed else []


def first_data(wildcards):
    """The map's pseudo-C_ℓ, or else those of the first batch of realisations."""
    return observed(wildcards) or realisations(wildcards)[0]


def probes(wildcards):
    streams = range(STREAMS)
    return [work_file(wildcards.experiment, f"probes/{wildcards.noise}/{n}.npz") for n in streams]


def noises(wildcards):
    """The noise's moments for every choice of noise covariance."""
    choices = config_of(wildcards).noise_covariance
    return [work_file(wildcards.experiment, f"noise/{noise}.npz") for noise in choices]


def best_weights(wildcards):
    """Those with analytic noise, or else with the most simulations."""
    one = study.experiments[wildcards.experiment]
    noise = "analytic" if "analytic" in one.config.noise_covariance else one.simulations[-1]
    return work_file(wildcards.experiment, f"weights/{noise}.npz")


def part_files(name, chosen):
    """The work files that some cases of an experiment are made of."""
    return {
        case.part_input(part): work_file(name, case.part_file(part))
        for case in chosen
        for part in case.parts
    }


def estimator_files(wildcards):
    """What all the experiment's estimators are made of."""
    return part_files(wildcards.experiment, cases(config_of(wildcards)))


def patch_estimator_files(wildcards):
    chosen = [case for case in cases(config_of(wildcards)) if case.method.fits_single_patches]
    return part_files(wildcards.experiment, chosen)


def fitting(estimator):
    """What an estimator is made of, and the `data` of the job's batch or of all realisations."""

    def inputs(wildcards):
        name, experiment = wildcards.experiment, config_of(wildcards)
        case = case_of(experiment, estimator, wildcards.noise)
        stage = case.method.reads.realisations
        if "batch" in wildcards.keys():
            data = work_file(name, f"{stage}/{wildcards.batch}.npz")
        else:
            data = batches(name, stage, experiment.realisations)
        return part_files(name, [case]) | {"data": data}

    return inputs


def fits(wildcards):
    """Each case's fits to all the realisations."""
    name, experiment = wildcards.experiment, config_of(wildcards)
    runs = study.batches(name, "realisations", experiment.realisations)
    found = {}
    for case in cases(experiment):
        stage = f"{case.method.name}/{case.noise}"
        stems = [stage] if case.method.quick else [f"{stage}/{run}" for run in runs]
        found[case.fits_input] = [work_file(name, f"{stem}.npz") for stem in stems]
    return found


def map_fits(wildcards):
    """For each case, its parts and what it reads of the map, or else the fit to the pixels."""
    name, found = wildcards.experiment, {}
    for case in cases(config_of(wildcards)):
        stage = case.method.reads.observed
        if stage is None:
            found[case.fits_input] = work_file(name, f"{case.method.name}_map.npz")
        else:
            found[stage] = work_file(name, f"{stage}.npz")
            found |= part_files(name, [case])
    return found


def pair_parts(wildcards):
    """The weights and the covariance of every pair's band powers."""
    case = pair_case(config_of(wildcards))
    return {x.stage: work_file(wildcards.experiment, case.part_file(x)) for x in PAIR_PARTS}


def both_orders(wildcards):
    """What tells EB from BE between two crossed maps."""
    return pair_parts(wildcards) if has_two_orders(config_of(wildcards)) else {}


def pair_files(wildcards):
    """The survey, and what the estimator behind the pairs' band powers is made of."""
    name, case = wildcards.experiment, pair_case(config_of(wildcards))
    return (
        pair_parts(wildcards) | part_files(name, [case]) | {"survey": work_file(name, "survey.npz")}
    )


def cross_probes(wildcards):
    folder = f"cross_probes/{wildcards.noise}"
    return [work_file(wildcards.experiment, f"{folder}/{n}.npz") for n in range(STREAMS)]


def source_spectra(wildcards):
    return [work_file(wildcards.experiment, f"source_spectra/{n}.npz") for n in range(STREAMS)]


def joint_map(wildcards):
    one = config_of(wildcards)
    return work_file(wildcards.experiment, "gls_map.npz") if one.joint and one.observed else []


def foreground_fits(wildcards):
    name = wildcards.experiment
    runs = study.batches(name, "realisations", config_of(wildcards).realisations)
    return [work_file(name, f"gls/analytic/foregrounds/{run}.npz") for run in runs]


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
        return getattr(costs, stage)(study.job(wildcards.experiment, input, count))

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
