"""B modes on the patch with 30 holes of workflow/studies/bmodes.yaml: qml beside NaMaster.

    .venv/bin/python benchmarks/holes.py [--skies 500] [--modes]

Both fit the same skies. NaMaster is left out if it cannot be imported. `--modes` instead widens the
patch to the limit in modes and measures the memory, which takes about ten minutes.
"""

import argparse
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np

from gaborcl._analysis.basis import make_basis
from gaborcl._config.load import parse_config, read_yaml
from gaborcl._estimators.limits.bound import error_bound
from gaborcl._estimators.qml.estimator import Qml, QmlModel, make_qml
from gaborcl._estimators.qml.plan import obstacle
from gaborcl._experiment.design import design_of
from gaborcl._experiment.observe import read_cl, read_survey
from gaborcl._experiment.settings import Settings
from gaborcl._location import ROOT
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.cosmology import derivatives
from gaborcl._types import Floats

HOLES = read_yaml(ROOT / "workflow/studies/bmodes.yaml")["experiments"]["holes"]
TAPERS = list(product(("C1", "C2"), (1, 2, 3, 5, 8)))
# NaMaster's taper is chosen on these skies, and measured on others.
TRIAL_SKIES = range(10**6, 10**6 + 96)
BB, RECOMBINATION_PEAK = 1, 80


@dataclass
class Time:
    wall: float = 0.0
    cpu: float = 0.0

    def __str__(self) -> str:
        return f"{self.wall:.3g} s ({self.cpu:.3g} s of CPU)"


@contextmanager
def timed(total: Time, count: int = 1) -> Iterator[None]:
    """Add the time of the block to `total`, shared among `count`."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    total.wall += (time.perf_counter() - wall) / count
    total.cpu += (time.process_time() - cpu) / count


def study(experiment: dict[str, Any]) -> tuple[Settings, Simulator]:
    settings = Settings(parse_config({"experiments": {"a": experiment}}).experiments["a"])
    survey = read_survey(settings, read_cl(settings))
    return settings, Simulator(survey, 1, make_basis(survey))


def mode_count(model: QmlModel) -> int:
    return 2 * sum(own.rows.shape[-1] for own in model.filter.modes)


def sigma_r(covariance: Floats, response: Floats) -> float:
    """From BB alone, with the lensing known."""
    return float((response @ np.linalg.solve(covariance, response)) ** -0.5)


def scatter(values: Floats, response: Floats) -> Floats:
    """σ(r), then the bins' errors, from fits (skies, bins). The inverse covariance is unbiased."""
    count, bins = values.shape
    covariance = np.cov(values.T)
    widening = (count - 1) / (count - bins - 2)
    return np.array([sigma_r(covariance * widening, response), *np.sqrt(covariance.diagonal())])


class NaMaster:
    """Purified BB in the same bins, weighted by a taper over the noise plus BB at ℓ = 80."""

    def __init__(self, settings: Settings, simulator: Simulator, kind: str, degrees: float) -> None:
        import pymaster

        self._nmt, survey = pymaster, simulator.survey
        self._simulator, self.set_up, self.fit = simulator, Time(), Time()
        lmax, given = survey.lmax, settings.bins.edges
        level = survey.channels[0].variance[0] * survey.areas
        seen = np.zeros(12 * survey.geometry.nside**2)
        seen[survey.pixels] = survey.mask[0] > 0
        with timed(self.set_up):
            self._weight = pymaster.mask_apodization(seen, degrees, apotype=kind)
            power = level + (survey.cl * survey.mean_beam_product)[BB, RECOMBINATION_PEAK]
            self._weight[survey.pixels] *= power.min() / power
            edges = np.array([2, *given, lmax + 1])
            bins = pymaster.NmtBin.from_edges(edges[:-1], edges[1:], is_Dell=True)
            empty = self._field(np.zeros((2, len(survey.pixels))))
            self._workspace = pymaster.NmtWorkspace.from_fields(empty, empty, bins)
        # ∂D_b/∂C_ℓ of BB.
        self.windows = self._workspace.get_bandpower_windows()[3, 1:-1, 3]

    def _field(self, values: Floats) -> Any:
        survey = self._simulator.survey
        maps = np.zeros((2, len(self._weight)))
        maps[:, survey.pixels] = values
        options = {"lmax": survey.lmax, "lmax_mask": survey.lmax, "n_iter": 0, "n_iter_mask": 0}
        return self._nmt.NmtField(
            self._weight, maps, beam=survey.channels[0].beam[1], purify_b=True, **options
        )

    def values(self, skies: range) -> Floats:
        found, self.fit = [], Time()
        for maps, filled in self._simulator.maps(skies):
            for values in np.moveaxis(maps[0, ..., filled], -1, 0):
                with timed(self.fit, len(skies)):
                    field = self._field(values)
                    coupled = self._nmt.compute_coupled_cell(field, field)
                    found.append(self._workspace.decouple_cell(coupled)[3, 1:-1])
        return np.array(found)


def compare(skies: int) -> None:
    settings, simulator = study(HOLES)
    survey, set_up, fit = simulator.survey, Time(), Time()
    tensors = derivatives(["r"], survey.cl, settings.cosmology, "QU").slopes[0, BB]
    with timed(set_up):
        model = make_qml(simulator, settings.bins)
    with timed(fit, skies):
        fits = Qml(survey, model).realisations(simulator, range(skies))
    forecast, bb = model.forecast(), model.bands.spectrum == "BB"
    windows = forecast.windows.reshape(len(bb), *survey.cl.shape)[bb, BB]
    response = windows @ (tensors * dl_per_cl(survey.lmax))
    bound = error_bound(survey, model.bands, True)[bb]
    best_r = sigma_r(forecast.covariance[np.ix_(bb, bb)], response)

    def row(name: str, errors: Floats) -> None:
        ratios = " | ".join(f"{x:.3g}" for x in errors[1:] / bound)
        print(f"| {name} | {errors[0]:.4f} | {errors[0] / best_r:.2f} | {ratios} |", flush=True)

    print(
        f"{skies} skies give a scatter to {(2 * skies) ** -0.5:.0%}. Errors are over the bound.\n"
    )
    ranges = " | ".join(map("{}–{}".format, forecast.lmin[bb], forecast.lmax[bb]))
    print(f"| | σ(r) | over qml's | {ranges} |\n{'|---' * (3 + len(bound))}|")
    row("qml, quoted", np.array([best_r, *forecast.errors[bb]]))
    row("qml, scatter", scatter(fits.values[:, bb], response))
    times = f"\nqml, {mode_count(model)} modes: set-up {set_up}, a sky drawn and fitted {fit}."
    if find_spec("pymaster"):
        trials = {taper: NaMaster(settings, simulator, *taper) for taper in TAPERS}
        found = {
            k: scatter(x.values(TRIAL_SKIES), x.windows @ tensors)[0] for k, x in trials.items()
        }
        kind, degrees = min(found, key=found.__getitem__)
        rival = trials[kind, degrees]
        row(
            f"NaMaster, {kind} taper of {degrees}°",
            scatter(rival.values(range(skies)), rival.windows @ tensors),
        )
        times += (
            f"\nNaMaster: set-up {rival.set_up}, a fit {rival.fit}. In CPU time, qml's set-up is "
            f"{set_up.cpu / rival.set_up.cpu:.1f} times that, and its fit "
            f"{fit.cpu / rival.fit.cpu:.3f} times."
            "\nσ(r) on the trial skies: "
            + ", ".join(f"{kind} {degrees}° {x:.4f}" for (kind, degrees), x in found.items())
        )
    print(times)


def at_the_limit() -> None:
    def widened(degrees: float) -> dict[str, Any]:
        window = {"shape": "tophat", "radius_deg": degrees}
        return HOLES | {"patches": [{"lon": 0, "lat": 90, "window": window}], "purify": False}

    design = design_of(study(HOLES)[0])
    degrees = next(
        x for x in np.arange(90, 0, -0.1) if not obstacle(replace(design, radius=np.radians(x)))
    )
    (settings, simulator), set_up, fit = study(widened(float(degrees))), Time(), Time()
    with timed(set_up):
        model = make_qml(simulator, settings.bins)
    with timed(fit, 64):
        Qml(simulator.survey, model).realisations(simulator, range(64))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"Radius {degrees:.1f}°, {mode_count(model)} modes: {peak:.1f} GB, "
        f"set-up {set_up}, a fit {fit}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skies", type=int, default=500)
    parser.add_argument("--modes", action="store_true")
    arguments = parser.parse_args()
    at_the_limit() if arguments.modes else compare(arguments.skies)
