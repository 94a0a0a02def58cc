"""The work files that the figures and the claims read."""

from functools import partial
from typing import Any

from gaborcl._config.experiment import ANALYTIC
from gaborcl._errors import InputError
from gaborcl._experiment.settings import Settings
from gaborcl._workflow.study import Study

# Between the centres of two patches, in degrees. The last two leave no pixel in common.
SEPARATIONS = (0, 6, 12, 18, 24, 30, 36, 180)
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


def check(experiments: dict[str, Settings]) -> None:
    """Refuse a config that cannot give the paper's figures."""
    if missing := [name for name in _NEEDED if name not in experiments]:
        raise InputError(
            f"paper: its figures need experiments that this config lacks: {', '.join(missing)}. "
            "Copy them from workflow/studies/paper.yaml, or remove paper."
        )
    for name, (realisations, estimators) in _NEEDED.items():
        settings = experiments[name]
        config = settings.config
        counts = 2 if name == "simulated_noise" else 0
        needs = {
            f"at least {realisations} realisations": config.realisations >= realisations,
            f"estimators: [{', '.join(estimators)}]": {*estimators} <= {*config.estimators},
            "analytic in noise_covariance": ANALYTIC in config.noise_covariance,
            "two numbers of simulations in noise_covariance": len(settings.simulations) >= counts,
            "a grid of patches": name != "whole_sky" or len(settings.patches) > 1,
        }
        if unmet := [need for need, met in needs.items() if not met]:
            raise InputError(f"paper: its figures need {name} to have {unmet[0]}. Set that.")


def paths_in(value: Any) -> list[str]:
    """The paths in nested lists and mappings."""
    if isinstance(value, str):
        return [value]
    items = value.values() if isinstance(value, dict) else value
    return [path for item in items for path in paths_in(item)]


class Sources:
    """Each method returns paths, nested as a painter or the claims take them."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def _work(self, name: str, path: str) -> str:
        return str(self._study.work_file(name, path))

    def measure(self, measure: str, name: str = "cdm") -> str:
        """What a function of `measure/` finds in an experiment."""
        return str(self._study.work / name / "paper" / f"{measure}.npz")

    def survey(self, name: str) -> str:
        return self._work(name, "survey.npz")

    def patch_pair(self, name: str, separation_deg: int) -> str:
        return self.measure(f"patch_pair/{separation_deg}", name)

    def _batches(self, name: str, *, first: bool) -> list[str]:
        count = self._study.experiments[name].config.realisations
        return self._study.batches(name, "realisations", count)[: 1 if first else None]

    def patch_averages(self, *, first: bool = False) -> list[str]:
        """One for each batch of whole skies, or for the `first`."""
        batches = self._batches("whole_sky", first=first)
        return [self.measure(f"patch_averages/{batch}", "whole_sky") for batch in batches]

    def study(
        self, name: str, *estimators: str, first: bool = False, sky: bool = False
    ) -> dict[str, Any]:
        """What `StoredExperiment` reads: the forecast, the fits of all batches or of the `first`,
        and on request the first `sky` without noise.
        """
        batches, work = self._batches(name, first=first), partial(self._work, name)

        def fits(estimator: str, noise: str | int) -> Any:
            if estimator != "gls":
                return [work(f"{estimator}/{noise}/{batch}.npz") for batch in batches]
            data = [work(f"realisations/{batch}.npz") for batch in batches]
            return {"weights": work(f"weights/{noise}.npz"), "data": data}

        choices = self._study.experiments[name].config.noise_covariance
        estimates = {e: {str(noise): fits(e, noise) for noise in choices} for e in estimators}
        paths = {"forecast": self.measure("forecast", name), "estimates": estimates}
        return paths | ({"sky": self.measure("first_sky", name)} if sky else {})

    def claims(self) -> dict[str, Any]:
        windows = ("kernels", "kernel_slices", "covariance_widths", "order_cut", "recurrence")
        fitted = ("boomerang", "whole_sky", "simulated_noise")
        forecasts = ("radial_gaussian", "radial_tophat", "uniform_gaussian", "uniform_tophat")
        return {
            **{measure: self.measure(measure) for measure in windows},
            "patch_averages": self.patch_averages(),
            "pairs": [self.patch_pair("uniform_gaussian", s) for s in (0, *SEPARATIONS[-2:])],
            "whole_sky_survey": self.survey("whole_sky"),
            "cdm": self.study("cdm", "likelihood", "gls"),
            **{name: self.study(name, "likelihood") for name in fitted},
            **{name: self.study(name) for name in forecasts},
            **{name: self.measure("standardised", name) for name in ("gaussian_5", "gaussian_15")},
        }
