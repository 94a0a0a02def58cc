"""The stored arrays that figures and claims read. Asking for one plans the job that makes it."""

from typing import Any

from gaborcl._config.schema import ANALYTIC
from gaborcl._errors import InputError
from gaborcl._workflow.costs import cost
from gaborcl._workflow.experiment_plan import ExperimentPlan
from gaborcl._workflow.job import Cost, Job
from gaborcl._workflow.plan import Plan, code_digest

_BOTH, _LIKELIHOOD = ("likelihood", "gls"), ("likelihood",)
# The experiments of the study: the fewest realisations of each, and the estimators that are drawn.
_NEEDED: dict[str, tuple[int, tuple[str, ...]]] = {
    "cdm": (10, _BOTH),
    "gaussian_5": (10, ()),
    "gaussian_15": (10, ()),
    "tophat_15": (10, ()),
    "boomerang": (10, _BOTH),
    "radial_gaussian": (0, ()),
    "radial_tophat": (0, ()),
    "uniform_gaussian": (1, _LIKELIHOOD),
    "uniform_tophat": (1, _LIKELIHOOD),
    "planck": (2, _BOTH),
    "fixed_sky": (2, _LIKELIHOOD),
    "whole_sky": (2, _BOTH),
    "simulated_noise": (10, _LIKELIHOOD),
}


def _check(experiments: dict[str, ExperimentPlan]) -> None:
    if missing := [name for name in _NEEDED if name not in experiments]:
        raise InputError(
            f"paper: its figures need experiments that this config lacks: {', '.join(missing)}. "
            "Copy them from workflow/studies/paper.yaml, or remove paper."
        )
    for name, (realisations, estimators) in _NEEDED.items():
        settings = experiments[name].settings
        given, counts = settings.given, 2 * (name == "simulated_noise")
        needs = {
            f"at least {realisations} realisations": given.realisations >= realisations,
            f"estimators: [{', '.join(estimators)}]": {*estimators} <= {*given.estimators},
            "analytic in noise_covariance": ANALYTIC in given.noise_covariance,
            "two numbers of simulations in noise_covariance": len(settings.simulations) >= counts,
            "a grid of patches": name != "whole_sky" or len(settings.patches) > 1,
        }
        if unmet := [need for need, met in needs.items() if not met]:
            raise InputError(f"paper: its figures need {name} to have {unmet[0]}. Set that.")


class Sources:
    """Each method returns paths, for a job's inputs."""

    def __init__(self, plan: Plan, experiments: dict[str, ExperimentPlan]) -> None:
        _check(experiments)
        self._plan, self.experiments = plan, experiments

    def _measure(
        self, action: str, name: str, inputs: dict[str, Any], request: Cost, **options: Any
    ) -> str:
        code = code_digest("_paper/measure", "_paper/recurrence.py")
        key = f"{action.split(':')[1]}-{self._plan.product_key(inputs, [action, options, code])}"
        output = str(self._plan.product_path("paper_measure", key))
        section, action = self.experiments[name].section, f"_paper.measure.{action}"
        job = Job("paper_measure", key, action, name, output, inputs, options, section, request)
        return self._plan.add(job)

    def _of_survey(self, action: str, name: str, rows: float, work: float, **options: Any) -> str:
        """A step that holds `rows` rows of h for every m, and makes `work` passes over m."""
        experiment = self.experiments[name]
        costs = experiment.costs
        size = costs.own_orders * rows * costs.lmax / 2 + costs.legendre_size + costs.coupling_size
        request = cost(size + 20 * costs.patch_pixels, work * costs.pass_s)
        return self._measure(action, name, experiment.pick("survey"), request, **options)

    def _of_windows(self, action: str, squares: int) -> str:
        """A step on windows of its own that holds `squares` arrays of lmax² numbers."""
        cdm = self.experiments["cdm"]
        nside, lmax = cdm.settings.nside, cdm.settings.lmax
        request = cost(squares * lmax**2 + 80 * nside**2, 1e-8 * lmax**3)
        return self._measure(action, "cdm", cdm.pick("survey"), request)

    def survey(self, name: str) -> str:
        return str(self.experiments[name].products["survey"])

    def kernels(self) -> str:
        return self._of_windows("windows:kernels", 25)

    def kernel_slices(self) -> str:
        return self._of_windows("windows:kernel_slices", 5)

    def covariance_widths(self) -> str:
        return self._of_survey("windows:covariance_widths", "cdm", 60, 30)

    def order_cut(self) -> str:
        return self._of_survey("windows:order_cut", "cdm", 1, 2)

    def recurrence(self) -> str:
        return self._of_survey("recurrence_trial:trial", "cdm", 100, 5)

    def one_sky(self) -> str:
        rows, seed = self.experiments["gaussian_15"].settings.lmax / 8, self._plan.config.seed
        return self._of_survey("windows:one_sky", "gaussian_15", rows, 20, seed=seed)

    def patch_pair(self, name: str, separation_deg: int) -> str:
        rows = self.experiments[name].settings.lmax / (8 if separation_deg else 4)
        return self._of_survey("windows:patch_pair", name, rows, 40, separation_deg=separation_deg)

    def forecast(self, name: str) -> str:
        experiment = self.experiments[name]
        fits, limits = experiment.costs.fits(2, "likelihood"), experiment.costs.limits()
        request = Cost(max(fits.mem_mb, limits.mem_mb), fits.runtime + limits.runtime)
        return self._measure("studies:forecast", name, experiment.pick("survey", "model"), request)

    def standardised(self, name: str) -> str:
        experiment = self.experiments[name]
        costs, inputs = experiment.costs, experiment.pick("model", "realisations")
        size = 4 * experiment.settings.given.realisations * costs.patches * costs.inputs
        return self._measure("studies:standardised", name, inputs, cost(costs.model_size + size, 2))

    def noise_slices(self) -> str:
        experiment = self.experiments["simulated_noise"]
        inputs, request = experiment.pick("models"), experiment.costs.fits(0)
        return self._measure("studies:noise_slices", experiment.name, inputs, request)

    def patch_averages(self, *, first: bool = False) -> list[str]:
        """One for each batch of whole skies, or for the `first`."""
        sky = self.experiments["whole_sky"]
        batches = sky.products["realisations"]
        fits = sky.costs.patches * sky.settings.given.realisations // len(batches)
        request = sky.costs.fits(fits, "likelihood")
        return [
            self._measure("studies:patch_averages", sky.name, sky.pick("model") | data, request)
            for data in ({"data": batch} for batch in batches[: 1 if first else None])
        ]

    def study(
        self, name: str, *estimators: str, first: bool = False, sky: bool = False
    ) -> dict[str, Any]:
        """What `Study` reads: the forecast, the fits of all batches or of the `first`, and on
        request the first `sky` without noise.
        """
        experiment = self.experiments[name]
        estimates = {
            estimator: {
                choice: paths[: 1 if first else None]
                for choice, paths in experiment.products["estimates"][estimator].items()
            }
            for estimator in estimators
        }
        paths = {"forecast": self.forecast(name), "estimates": estimates}
        if sky:
            inputs, request = experiment.pick("survey", "basis"), experiment.costs.realisations(1)
            seed = self._plan.config.seed
            paths["sky"] = self._measure("studies:first_sky", name, inputs, request, seed=seed)
        return paths
