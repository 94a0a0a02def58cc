from gaborcl._workflow.experiment_plan import ExperimentPlan
from gaborcl._workflow.plan import Plan


def plan_paper(plan: Plan, experiments: dict[str, ExperimentPlan]) -> None:
    raise NotImplementedError
