"""The jobs that make the paper's figures and its table of claims."""

from pathlib import Path
from typing import Any

from gaborcl._core.windows import radius
from gaborcl._paper.catalogue import FIGURES, SEPARATIONS
from gaborcl._paper.sources import Sources
from gaborcl._workflow.costs import cost
from gaborcl._workflow.experiment_plan import ExperimentPlan
from gaborcl._workflow.job import ONLY, Cost, Job
from gaborcl._workflow.plan import Plan


def _claim_inputs(sources: Sources) -> dict[str, Any]:
    forecasts = ("radial_gaussian", "radial_tophat", "uniform_gaussian", "uniform_tophat")
    return {
        "kernels": sources.kernels(),
        "kernel_slices": sources.kernel_slices(),
        "covariance_widths": sources.covariance_widths(),
        "order_cut": sources.order_cut(),
        "recurrence": sources.recurrence(),
        "patch_averages": sources.patch_averages(),
        "pairs": [sources.patch_pair("uniform_gaussian", s) for s in (0, *SEPARATIONS[-2:])],
        "cdm": sources.study("cdm", "likelihood", "gls"),
        **{
            n: sources.study(n, "likelihood") for n in ("boomerang", "whole_sky", "simulated_noise")
        },
        **{name: sources.study(name) for name in forecasts},
        **{name: sources.standardised(name) for name in ("gaussian_5", "gaussian_15")},
    }


def plan_paper(plan: Plan, experiments: dict[str, ExperimentPlan]) -> None:
    """Add the figures and the claims to the plan's targets, with all that they need."""
    sources, folder = Sources(plan, experiments), plan.outdir / "paper"
    quick = plan.config.paper is not None and plan.config.paper.quick

    def add(
        rule: str,
        key: str,
        files: list[Path],
        inputs: dict[str, Any],
        request: Cost,
        **options: Any,
    ) -> None:
        label, options = files[0].stem, options | {"quick": quick}
        stamp = plan.stamp(f"_paper_{label}", [inputs, options], [], files)
        action = "_paper.claims:write" if key == ONLY else "_paper.draw.sheet:draw"
        inputs = inputs | {"stamp": stamp}
        job = Job(rule, key, action, label, str(files[0]), inputs, options, cost=request)
        plan.targets += [stamp, plan.add(job)]

    # The kernels are the largest arrays that are read.
    request = cost(1e7 + 25 * experiments["cdm"].settings.lmax ** 2, 10)
    for name, figure in FIGURES.items():
        files = [folder / "figures" / f"{name}.{kind}" for kind in ("png", "pdf", figure.data)]
        add("paper_figure", name, files, {"data": figure.needs(sources)}, request)
    centres = [[patch.lon, patch.lat] for patch in experiments["whole_sky"].settings.patches]
    diameter = 2 * radius(experiments["whole_sky"].settings.patches[0].window)
    files = [folder / f"claims.{kind}" for kind in ("csv", "html", "md")]
    add(
        "paper_claims",
        ONLY,
        files,
        _claim_inputs(sources),
        request,
        centres=centres,
        diameter=diameter,
    )
