"""An experiment's tables and arrays of band powers, each from a loop over its cases."""

from dataclasses import replace

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.blinding import blank_bins, without
from gaborcl._estimators.results.checks import resolution_warnings, study_warnings
from gaborcl._estimators.results.fit import Fit, GlsFit
from gaborcl._estimators.results.statistics import statistics
from gaborcl._io.results import write_results
from gaborcl._io.sacc_file import Points, write_sacc
from gaborcl._io.store import Location, read_arrays, write_arrays
from gaborcl._workflow.cases import (
    Case,
    has_two_orders,
    not_measured,
    patch_cases,
    subtracted_simulations,
)
from gaborcl._workflow.pair_tables import pairs_of
from gaborcl._workflow.tables import goodness, read_forecasts, rows, stacked, warn
from gaborcl._workflow.work import Work


def write_forecast(work: Work, *, table: Location, arrays: Location) -> None:
    """forecast.csv and forecast.npz."""
    limits = work.model().limits
    forecasts, parts, accuracy, probes, redundancies, of_mean = {}, [], [], [], [], []
    for case in work.cases:
        estimator = work.estimator(case)
        forecast = without(estimator.forecast(), not_measured(work.config))
        columns = {
            "ell_eff": forecast.ell_eff,
            "expected": forecast.expected,
            "error_fisher": forecast.errors,
            "error_knox": limits.knox,
            "error_bound": limits.bound,
        }
        if estimator.steps:
            columns["steps"] = np.array(estimator.steps)
        forecasts[case] = forecast
        parts.append(rows(case, forecast, **columns))
        warn(case, estimator.sampling_warnings(work.config.error_accuracy))
        sampled, bins = estimator.sampled, len(forecast.expected)
        accuracy.append(sampled.accuracy if sampled else np.zeros(bins))
        probes.append(sampled.probes if sampled else np.zeros((2, bins), int))
        of_mean.append(
            np.zeros(bins) if not sampled or sampled.of_mean is None else sampled.of_mean
        )
        redundancies.append(estimator.redundancy)
    for sentence in resolution_warnings(forecast, work.settings.geometry):
        log.warning("%s", sentence)
    stored = stacked(forecasts, "expected", "covariance", "windows", "dof", "noise")
    stored |= {"redundancy": redundancies[0], "accuracy": accuracy, "probes": probes}
    write_arrays(arrays, stored | {"variance_of_mean": of_mean})
    write_results(table, parts)


def write_summary(work: Work, *, table: Location, arrays: Location) -> None:
    """summary.csv and estimates.npz."""
    limits = work.model().limits
    forecasts = read_forecasts(work.paths.forecast)
    variances_of_mean = read_arrays(work.paths.forecast)["variance_of_mean"]
    parts, every = [], []
    for case, of_mean in zip(work.cases, variances_of_mean, strict=True):
        forecast = forecasts[case]
        fits = work.fits(case).of_columns(slice(len(forecast.expected)))
        blank = blank_bins(forecast, not_measured(work.config))
        fits = replace(fits, values=fits.values + blank, errors=fits.errors + blank)
        found = statistics(fits, forecast.expected)
        count = len(fits.values)
        if found.failed:
            warn(case, [f"{found.failed} of {count} fits did not converge."])
        # One sky is not meant to have the ensemble's mean and scatter.
        if not work.config.fixed_sky:
            simulations = subtracted_simulations(work.config, case)
            warn(case, study_warnings(fits.values[fits.converged], forecast, simulations, of_mean))
        columns = {
            "expected": forecast.expected,
            "mean": found.mean,
            "bias_sigma": found.bias_sigma,
            "error_mc": found.errors,
            "error_fisher": forecast.errors,
            "error_knox": limits.knox,
            "realisations": count,
            "failed": found.failed,
            "error_bound": limits.bound,
            "error_quoted": found.quoted,
        }
        parts.append(rows(case, forecast, **columns))
        every.append(vars(fits) | {"covariance": found.covariance})
    by_name = {name: [one[name] for one in every] for name in every[0]}
    write_arrays(arrays, stacked(forecasts, "dof") | by_name)
    write_results(table, parts)


def write_patches(work: Work, *, table: Location, average: Location) -> None:
    """patches.csv and patch_average.csv, for the first set of the data."""
    data = next(work.spectra("data"))[0]
    each, averages = [], []
    for case in patch_cases(work.config):
        estimator = work.estimator(case)
        joint = without(estimator.band_powers(data), not_measured(work.config))
        blank = blank_bins(joint, not_measured(work.config))
        alone = estimator.patch_estimates(data)
        for number, patch in enumerate(work.survey.patches):
            columns = {
                "value": alone.values[number] + blank,
                "error": alone.errors[number] + blank,
                "departure_sigma": (alone.values[number] - joint.values) / alone.scatter[number],
                "converged": alone.converged[number],
            }
            place = {"patch": number, "lon": patch.lon, "lat": patch.lat}
            each.append(place | rows(case, joint, **columns))
        columns = {
            "value": alone.average + blank,
            "error": alone.average_errors + blank,
            "joint": joint.values,
            "joint_error": joint.errors,
            "patches": len(data),
            "failed": (~alone.converged).sum(),
        }
        averages.append(rows(case, joint, **columns))
    write_results(table, each)
    write_results(average, averages)


def write_band_powers(
    work: Work, *, table: Location, arrays: Location, sacc: Location, chi2: Location
) -> None:
    """The map's bandpowers.csv, .npz and .sacc.fits, and chi2.csv."""
    results, parts, smooth = {}, [], []
    for case in work.cases:
        whole = work.map_fit(case, Fit)
        fit = without(whole.cmb, not_measured(work.config))
        smooth += [] if whole.smooth is None else [whole.smooth]
        results[case] = fit
        measured = {"ell_eff": fit.ell_eff, "value": fit.values, "error": fit.errors}
        parts.append(rows(case, fit, **measured, expected=fit.expected))
    write_results(table, parts)
    write_results(chi2, [goodness(label, fit) for label, fit in results.items()])
    names = ("values", "expected", "covariance", "windows", "noise_by_map")
    write_arrays(arrays, stacked(results, *names) | ({"smooth": smooth} if smooth else {}))
    _write_sacc(work, sacc, results)


def _write_sacc(work: Work, path: Location, results: dict[Case, BandPowers]) -> None:
    """The first case's. Only gls tells EB from BE between two crossed maps."""
    config, case = work.config, work.cases[0]
    options = dict(config.sacc or {})
    cross = not (config.with_auto_spectra or config.joint)
    is_coadded = options.pop("coadded", False)
    maps = ("map", "cross_map" if cross and not is_coadded else "map")
    points = Points.of_bands(results[case], work.cl, *maps)
    if has_two_orders(config) and case.estimator == "gls" and not is_coadded:
        points = Points.of_pairs(pairs_of(work, work.map_fit(case, GlsFit)), maps)
    write_sacc(path, points, metadata=case.columns, cross=cross, **options)
