"""An experiment's tables and arrays of band powers, each from a loop over its cases."""

from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.checks import (
    map_findings,
    resolution_warnings,
    rough_error_warnings,
    study_warnings,
)
from gaborcl._estimators.results.pairs import each_order
from gaborcl._estimators.results.statistics import statistics
from gaborcl._io.results import write_results
from gaborcl._io.sacc_file import write_sacc
from gaborcl._io.store import Location, load, write_arrays
from gaborcl._types import Floats, Ints
from gaborcl._workflow.cases import Case, has_two_orders, subtracted_simulations
from gaborcl._workflow.cross_tables import one_pair
from gaborcl._workflow.tables import goodness, read_forecasts, report_findings, rows, stacked, warn
from gaborcl._workflow.work import Work, joined_fits


def _sampling(work: Work, case: Case, forecast: BandPowers) -> tuple[Floats, Ints]:
    """Each error's accuracy (bins,), and the skies and noise maps behind it (2, bins)."""
    if case.method.sampled_errors is None:
        bins = len(forecast.expected)
        return np.zeros(bins), np.zeros((2, bins), int)
    covariance = work.supplier(case).part(case.method.sampled_errors)
    asked = work.config.error_accuracy
    warn(case.label, rough_error_warnings(forecast, covariance.accuracy, asked))
    return covariance.accuracy, covariance.probes


def write_forecast(work: Work, *, table: Location, arrays: Location) -> None:
    """forecast.csv and forecast.npz."""
    knox, bound = load(work.paths.limits, np.ndarray)
    forecasts, parts, samplings, redundancies = {}, [], [], []
    for case in work.cases:
        estimator = work.estimator(case)
        forecast = estimator.forecast()
        columns = {
            "ell_eff": forecast.ell_eff,
            "expected": forecast.expected,
            "error_fisher": forecast.errors,
            "error_knox": knox,
            "error_bound": bound,
        }
        forecasts[case.label] = forecast
        parts.append(rows(case.label, forecast, **columns))
        samplings.append(_sampling(work, case, forecast))
        redundancies.append(estimator.redundancy)
    for sentence in resolution_warnings(forecast, work.settings.geometry):
        log.warning("%s", sentence)
    accuracy, probes = zip(*samplings, strict=True)
    stored = stacked(forecasts, "expected", "covariance", "windows", "dof", "noise")
    stored |= {"redundancy": redundancies[0], "accuracy": accuracy, "probes": probes}
    write_arrays(arrays, stored)
    write_results(table, parts)


def write_summary(work: Work, *, table: Location, arrays: Location) -> None:
    """summary.csv and estimates.npz."""
    knox, bound = load(work.paths.limits, np.ndarray)
    forecasts = read_forecasts(work.paths.forecast)
    parts, every = [], []
    for case in work.cases:
        forecast = forecasts[case.label]
        fits = joined_fits(work.paths[case.fits_input])
        found = statistics(fits, forecast.expected)
        count = len(fits.values)
        if found.failed:
            warn(case.label, [f"{found.failed} of {count} fits did not converge."])
        # One sky is not meant to have the ensemble's mean and scatter.
        if not work.config.fixed_sky:
            simulations = subtracted_simulations(work.config, case)
            warn(case.label, study_warnings(fits.values[fits.converged], forecast, simulations))
        columns = {
            "expected": forecast.expected,
            "mean": found.mean,
            "bias_sigma": found.bias_sigma,
            "error_mc": found.errors,
            "error_fisher": forecast.errors,
            "error_knox": knox,
            "realisations": count,
            "failed": found.failed,
            "error_bound": bound,
            "error_quoted": found.quoted,
        }
        parts.append(rows(case.label, forecast, **columns))
        every.append(vars(fits) | {"covariance": found.covariance})
    by_name = {name: [one[name] for one in every] for name in every[0]}
    write_arrays(arrays, stacked(forecasts, "dof") | by_name)
    write_results(table, parts)


def write_patches(work: Work, *, table: Location, average: Location) -> None:
    """patches.csv and patch_average.csv, for the first set of the data."""
    data = work.data[0]
    each, averages = [], []
    for case in work.cases:
        if not case.method.fits_single_patches:
            continue
        estimator: Any = work.estimator(case)
        joint = estimator.band_powers(data)
        alone = estimator.patch_estimates(data)
        for number, patch in enumerate(work.survey.patches):
            columns = {
                "value": alone.values[number],
                "error": alone.errors[number],
                "departure_sigma": (alone.values[number] - joint.values) / alone.scatter[number],
                "converged": alone.converged[number],
            }
            place = {"patch": number, "lon": patch.lon, "lat": patch.lat}
            each.append(place | rows(case.label, joint, **columns))
        columns = {
            "value": alone.average,
            "error": alone.average_errors,
            "joint": joint.values,
            "joint_error": joint.errors,
            "patches": len(data),
            "failed": (~alone.converged).sum(),
        }
        averages.append(rows(case.label, joint, **columns))
    write_results(table, each)
    write_results(average, averages)


def write_band_powers(
    work: Work, *, table: Location, arrays: Location, sacc: Location, chi2: Location
) -> None:
    """The map's bandpowers.csv, .npz and .sacc.fits, and chi2.csv."""
    results, parts = {}, []
    for case in work.cases:
        fit = work.map_fit(case)
        # A joint fit's own job has made its checks.
        if not work.config.joint:
            report_findings(case.label, map_findings(fit))
        columns = {
            "ell_eff": fit.ell_eff,
            "value": fit.values,
            "error": fit.errors,
            "expected": fit.expected,
        }
        results[case.label] = fit
        parts.append(rows(case.label, fit, **columns))
    write_results(table, parts)
    write_results(chi2, [goodness(label, fit) for label, fit in results.items()])
    names = ("values", "expected", "covariance", "windows", "noise_by_map")
    write_arrays(arrays, stacked(results, *names))
    first = work.cases[0]
    result = results[first.label]
    if has_two_orders(work.config):
        (values,) = work.pair_powers([work.paths.observed])
        result = each_order(one_pair(work, result, values), result)
    write_sacc(
        Path(sacc),
        result,
        work.cl,
        cross=not (work.config.with_auto_spectra or work.config.joint),
        metadata={"estimator": first.method.name, "noise_covariance": first.noise},
        **dict(work.config.sacc or {}),
    )
