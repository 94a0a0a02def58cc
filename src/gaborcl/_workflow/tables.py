"""The steps that write an experiment's tables."""

from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._config.schema import ANALYTIC
from gaborcl._core.estimate import BandPowers, chi2_probability
from gaborcl._core.linalg import solve
from gaborcl._core.statistics import statistics
from gaborcl._errors import log
from gaborcl._io.results import read_results, write_results
from gaborcl._io.sacc_file import write_sacc
from gaborcl._io.store import read_arrays, write_arrays
from gaborcl._types import Floats
from gaborcl._workflow.products import Products, joined_fits

Case = tuple[str, str]


def _labels(case: Case, lmin: Any, lmax: Any) -> dict[str, Any]:
    return {
        "estimator": case[0],
        "noise_covariance": case[1],
        "lmin": lmin,
        "lmax": lmax,
        "spectrum": "TT",
    }


def _stacked(results: dict[Case, BandPowers], *names: str) -> dict[str, Any]:
    """Arrays whose first axis runs over the cases."""
    first = next(iter(results.values()))
    arrays = {name: [getattr(result, name) for result in results.values()] for name in names}
    cases = {"estimator": [c[0] for c in results], "noise_covariance": [c[1] for c in results]}
    return {**cases, "lmin": first.lmin, "lmax": first.lmax, **arrays}


def _write_model(path: Path, products: Products) -> Floats:
    """model.csv, with the best noise on offer. Returns the inputs."""
    settings = products.settings
    model = products.model(
        ANALYTIC if ANALYTIC in settings.given.noise_covariance else settings.simulations[-1]
    )
    rows = zip(model.signal, model.noise, model.sigma(), strict=True)
    write_results(
        path,
        [
            {"patch": p, "ell": model.ells, "signal": s, "noise": n, "sigma": sigma}
            for p, (s, n, sigma) in enumerate(rows)
        ],
    )
    return model.ells


def forecast(products: Products, out: Any) -> None:
    """What is known before any data: the model, the forecast errors and the provenance."""
    found = {
        (str(n), choice): (e.forecast(), e.redundancy) for n, choice, e in products.estimators()
    }
    forecasts = {case: forecast for case, (forecast, _) in found.items()}
    redundancy = next(iter(found.values()))[1]
    knox, bound = products.array("limits")
    write_results(
        out.table,
        [
            _labels(case, f.lmin, f.lmax)
            | {
                "ell_eff": f.ell_eff,
                "expected": f.expected,
                "error_fisher": f.errors,
                "error_knox": knox,
                "error_bound": bound,
            }
            for case, f in forecasts.items()
        ],
    )
    arrays = _stacked(forecasts, "expected", "covariance", "windows", "dof")
    write_arrays(out.arrays, {**arrays, "redundancy": redundancy})
    _write_model(out.model, products)


def summary(products: Products, out: Any) -> None:
    """The Monte Carlo study: statistics of the converged fits, and every fit."""
    forecast = read_results(products.paths.table)
    stored = read_arrays(products.paths.forecast)
    parts, every, covariances = [], [], []
    for case, rows in forecast.groupby(["estimator", "noise_covariance"], sort=False):
        fits = joined_fits([p for p in products.paths.fits if f"/{case[1]}/{case[0]}/" in p])
        measured = statistics(fits, rows["expected"].to_numpy())
        if measured.failed:
            log.warning(
                "%d of %d %s fits did not converge.", measured.failed, len(fits.chi2), case[0]
            )
        column = {name: rows[name].to_numpy() for name in rows}
        parts.append(
            _labels(case, column["lmin"], column["lmax"])
            | {
                "expected": column["expected"],
                "mean": measured.mean,
                "bias_sigma": measured.bias_sigma,
                "error_mc": measured.errors,
            }
            | {"error_fisher": column["error_fisher"], "error_knox": column["error_knox"]}
            | {
                "realisations": len(fits.chi2),
                "failed": measured.failed,
                "error_bound": column["error_bound"],
                "error_quoted": measured.quoted,
            }
        )
        every.append(fits)
        covariances.append(measured.covariance)
    arrays = {
        name: stored[name] for name in ("estimator", "noise_covariance", "lmin", "lmax", "dof")
    }
    arrays |= {name: np.array([vars(fits)[name] for fits in every]) for name in vars(every[0])}
    arrays["probability"] = chi2_probability(arrays["chi2"], stored["dof"][0], stored["redundancy"])
    write_arrays(out.arrays, {**arrays, "covariance": covariances})
    write_results(out.table, parts)


def _goodness(case: Case, result: BandPowers) -> dict[str, Any]:
    departure = result.values - result.expected
    chi2 = float(departure @ solve(result.covariance, departure[:, None])[:, 0])
    return {
        "estimator": case[0],
        "noise_covariance": case[1],
        "converged": result.converged,
        "chi2": result.chi2,
        "dof": result.dof,
        "probability": result.probability,
        "chi2_expected": chi2,
        "dof_expected": len(departure),
        "probability_expected": float(chi2_probability(chi2, len(departure))),
    }


def bandpowers(products: Products, out: Any) -> None:
    """The observed map's band powers."""
    data = products.array("observed")[0]
    results = {
        (str(name), choice): e.band_powers(data) for name, choice, e in products.estimators()
    }
    for case, result in results.items():
        if not result.converged:
            log.warning(
                "The %s fit to the map did not converge: do not trust its band powers.", case[0]
            )
    write_arrays(out.arrays, _stacked(results, "values", "expected", "covariance", "windows"))
    write_results(out.chi2, [_goodness(case, result) for case, result in results.items()])
    case, first = next(iter(results.items()))
    cross, metadata = (
        products.settings.given.cross_map is not None,
        {"estimator": case[0], "noise_covariance": case[1]},
    )
    write_sacc(Path(out.sacc), first, products.survey.cl[None], cross=cross, metadata=metadata)
    write_results(
        out.table,
        [
            _labels(case, r.lmin, r.lmax)
            | {"ell_eff": r.ell_eff, "value": r.values, "error": r.errors, "expected": r.expected}
            for case, r in results.items()
        ],
    )


def patches(products: Products, out: Any) -> None:
    """Each patch alone, and their average, for the map or else for the first realisation."""
    data, each, averages = products.array("data")[0], [], []
    for name, choice, estimator in products.estimators():
        joint, alone = estimator.band_powers(data), estimator.patch_estimates(data)
        labels, fits = _labels((name, choice), joint.lmin, joint.lmax), alone.each
        if failed := int((~fits.converged).sum()):
            log.warning("%d of the %s fits to single patches did not converge.", failed, name)
        for p, patch in enumerate(products.survey.patches):
            departure = (fits.values[p] - joint.values) / alone.scatter[p]
            each.append(
                {"patch": p, "lon": patch.lon, "lat": patch.lat, **labels}
                | {
                    "value": fits.values[p],
                    "error": fits.errors[p],
                    "departure_sigma": departure,
                    "converged": fits.converged[p],
                }
            )
        averages.append(
            labels
            | {
                "value": alone.average,
                "error": alone.average_errors,
                "joint": joint.values,
                "joint_error": joint.errors,
            }
            | {"patches": len(data), "failed": failed}
        )
    write_results(out.average, averages)
    write_results(out.table, each)
