"""The plan of a whole config: its experiments, and what is drawn from several of them."""

from gaborcl._config.schema import Config
from gaborcl._errors import InputError
from gaborcl._paper.plan import plan_paper
from gaborcl._workflow.experiment_plan import ExperimentPlan
from gaborcl._workflow.job import ONLY, Cost, Job
from gaborcl._workflow.plan import Plan
from gaborcl._workflow.terminal import report_path


def _plan_comparison(plan: Plan, experiments: list[ExperimentPlan]) -> None:
    folder = plan.outdir / "comparison"
    tables = {e.name: e.results.get("summary", e.results["describe"]) for e in experiments}
    output = folder / "error_over_bound.png"
    stamp = plan.stamp(
        "_comparison", [e.stamp for e in experiments], [], [output, output.with_suffix(".pdf")]
    )
    inputs = {"tables": tables, "stamp": stamp}
    job = Job(
        "comparison",
        "comparison",
        "_figures.comparison:draw",
        "compare",
        str(output),
        inputs,
        cost=Cost(500),
    )
    plan.targets += [stamp, plan.add(job)]


def _plan_report(plan: Plan) -> None:
    output = report_path(plan.config)
    config = plan.config.model_dump(mode="json", exclude_unset=True)
    owner = "_paper_report" if plan.config.paper else "_report"
    stamp = plan.stamp(owner, [config, plan.targets], list(plan.targets), [output])
    inputs = {"results": list(plan.targets), "stamp": stamp}
    job = Job(
        "html_report",
        ONLY,
        "_workflow.report:write",
        "report",
        str(output),
        inputs,
        {"config": config},
        cost=Cost(800),
    )
    plan.targets += [stamp, plan.add(job)]


def plan_study(config: Config) -> Plan:
    """Check every experiment, and list the jobs."""
    plan, experiments = Plan(config), {}
    for name in config.experiments:
        try:
            experiments[name] = experiment = ExperimentPlan(plan, name)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        # The paper's experiments get folders of their own only on request.
        if config.paper is None:
            plan.targets += [experiment.stamp, *experiment.results.values()]
        elif (plan.outdir / name).exists():
            plan.targets.append(experiment.stamp)
    if config.paper is not None:
        plan_paper(plan, experiments)
    if config.compare:
        _plan_comparison(plan, [experiments[name] for name in config.compare])
    _plan_report(plan)
    return plan
