"""The jobs of one experiment."""

from typing import Any

from gaborcl._config.schema import ANALYTIC
from gaborcl._core.bands import check_band_count
from gaborcl._core.simulated_noise import check_simulations
from gaborcl._experiment.settings import Settings, files_of
from gaborcl._workflow.costs import Costs, cost
from gaborcl._workflow.job import Cost, Job, paths_in
from gaborcl._workflow.plan import Plan, file_marks

# Keys that do not change the survey. Any other does, so a new key can never leave a stale one.
_AFTER_SURVEY = {
    "bins",
    "estimators",
    "noise_covariance",
    "patch_covariance",
    "realisations",
    "fixed_sky",
    "batch_size",
}

# What each rule writes in an experiment's folder.
RESULTS = {
    "describe": ["model.csv", "forecast.csv", "forecast.npz", "provenance.json"],
    "summary": ["summary.csv", "estimates.npz"],
    "bandpowers": ["bandpowers.csv", "bandpowers.npz", "bandpowers.sacc.fits", "chi2.csv"],
    "patches": ["patches.csv", "patch_average.csv"],
    "figures": ["figures"],
}


class ExperimentPlan:
    """Adds an experiment's jobs to a plan.

    `products` holds the paths of its stored products, as `Products` reads them, and `results`
    those of the first file of each rule that writes to its folder.
    """

    def __init__(self, plan: Plan, name: str) -> None:
        self._plan, self.name = plan, name
        self.settings = Settings(plan.config.experiments[name])
        self.settings.check()
        self.costs = Costs(self.settings)
        inputs = self.settings.given.inputs
        if inputs.count or inputs.ells:
            check_band_count(len(self.settings.bins.edges) - 1, 0, self.costs.inputs)
        self.section = self.settings.given.model_dump(mode="json", exclude_unset=True)
        self._batch_size = self.settings.given.batch_size or self.costs.batch_size
        self.products = self._models()
        self.products |= self._data()
        self.results = self._results()

    def _store(
        self,
        rule: str,
        request: Cost,
        inputs: dict[str, Any],
        depends: Any = None,
        *,
        key: str = "",
        **options: Any,
    ) -> str:
        key = key or self._plan.product_key(inputs, [depends, options])
        output = str(self._plan.product_path(rule, key))
        return self._plan.add(
            Job(
                rule,
                key,
                f"_workflow.steps:{rule}",
                self.name,
                output,
                inputs,
                options,
                self.section,
                request,
            )
        )

    def _series(
        self, rule: str, count: int, inputs: dict[str, Any], **options: Any
    ) -> list[tuple[range, str]]:
        """Batches of simulations, each with its path."""
        options["seed"] = self._plan.config.seed
        series = self._plan.product_key(inputs, options)
        request = self.costs.realisations if rule == "realisations" else self.costs.noise_sums
        return [
            (
                run,
                self._store(
                    rule,
                    request(len(run)),
                    inputs,
                    key=f"{series}-{run.start}-{run.stop}",
                    start=run.start,
                    stop=run.stop,
                    **options,
                ),
            )
            for run in self._plan.batches(
                rule, series, count, self._batch_size * (1 if rule == "realisations" else 2)
            )
        ]

    def _models(self) -> dict[str, Any]:
        settings, given, costs = self.settings, self.settings.given, self.costs
        source = [self.section["spectrum"], settings.lmax, file_marks(files_of(given.spectrum))]
        spectrum = self._store(
            "spectrum", costs.spectrum(from_file=bool(given.spectrum.file)), {}, source
        )
        edges = settings.bins.edges
        described = given.model_dump(mode="json", exclude=_AFTER_SURVEY)
        # Inputs that are not fixed follow the range of the bins.
        fixed = given.inputs.ells or (given.inputs.lmin and given.inputs.lmax)
        depends = [described, file_marks(settings.files), None if fixed else [edges[0], edges[-1]]]
        survey = self._store("survey", costs.survey(), {"spectrum": spectrum}, depends)
        model = self._store(
            "model", costs.model(), {"survey": survey}, [edges, settings.bins.shape]
        )
        base = {"survey": survey, "model": model}
        basis = self._store("basis", costs.basis(), {"survey": survey}) if costs.fast else None
        models = {ANALYTIC: model}
        for count in settings.simulations:
            check_simulations(count, costs.inputs)
            sums = [path for _, path in self._series("noise_sums", count, {**base, "basis": basis})]
            models[str(count)] = self._store(
                "noise_model", costs.fits(0), {"model": model, "sums": sums}
            )
        joint = costs.patches > 1 and given.patch_covariance == "full"
        return {
            **base,
            "basis": basis,
            "models": {str(choice): models[str(choice)] for choice in given.noise_covariance},
            "overlap": self._store("overlap", costs.overlap(), base) if joint else None,
            "limits": self._store("limits", costs.limits(), base),
        }

    def _data(self) -> dict[str, Any]:
        given, costs, products = self.settings.given, self.costs, self.products
        inputs = self.pick("survey", "basis")
        batches = self._series(
            "realisations", given.realisations, inputs, fixed_sky=given.fixed_sky
        )
        estimates = {
            estimator: {
                choice: [
                    self._store(
                        "estimates",
                        costs.fits(len(run), estimator),
                        {"model": model, "overlap": products["overlap"], "data": path},
                        estimator=estimator,
                    )
                    for run, path in batches
                ]
                for choice, model in products["models"].items()
            }
            for estimator in given.estimators
        }
        observed = (
            self._store("observed", costs.realisations(1), self.pick("survey"))
            if given.map
            else None
        )
        return {
            "realisations": [path for _, path in batches],
            "estimates": estimates,
            "observed": observed,
        }

    def pick(self, *names: str) -> dict[str, Any]:
        """Some of the `products`, as a job's inputs."""
        return {name: self.products[name] for name in names}

    def _results(self) -> dict[str, str]:
        plan, given, costs = self._plan, self.settings.given, self.costs
        folder = plan.outdir / self.name
        # Earlier results stay until the new settings are known to be good.
        checks = list(paths_in(self.pick("model", "observed")))
        depends = [given.model_dump(mode="json"), plan.config.seed, checks]
        self.stamp = plan.stamp(
            self.name, depends, checks, (folder / f for files in RESULTS.values() for f in files)
        )
        results: dict[str, str] = {}

        def add(rule: str, request: Cost, inputs: dict[str, Any], action: str = "") -> None:
            output, inputs = str(folder / RESULTS[rule][0]), {**inputs, "stamp": self.stamp}
            action = action or f"_workflow.tables:{rule}"
            results[rule] = plan.add(
                Job(
                    rule,
                    self.name,
                    action,
                    self.name,
                    output,
                    inputs,
                    {"seed": plan.config.seed},
                    self.section,
                    request,
                )
            )

        fitting = self.pick("models", "overlap")
        slowest = "likelihood" if "likelihood" in given.estimators else "gls"
        holding = costs.fits(2 * len(given.noise_covariance), slowest)
        add("describe", holding, fitting | self.pick("limits"))
        if given.realisations:
            values = (
                4
                * given.realisations
                * costs.rows
                * len(given.estimators)
                * len(given.noise_covariance)
            )
            add(
                "summary",
                cost(1e7 + values, 5),
                self.pick("estimates") | {"describe": results["describe"]},
            )
        if given.map:
            add("bandpowers", holding, fitting | self.pick("observed"))
        if costs.patches > 1 and (given.map or given.realisations):
            data = self.products["observed"] or self.products["realisations"][0]
            add(
                "patches", costs.patch_fits(slowest), fitting | self.pick("survey") | {"data": data}
            )
        add(
            "figures",
            costs.figures(),
            self.pick("survey") | dict(results),
            "_figures.experiment:draw",
        )
        return results
