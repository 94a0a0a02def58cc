import numpy as np

from gaborcl._estimators.checks import study_warnings
from gaborcl._estimators.statistics import statistics
from gaborcl._io.results import write_results
from gaborcl._io.store import load, write_arrays
from gaborcl._workflow.job import job
from gaborcl._workflow.products import joined_fits
from gaborcl._workflow.tables import read_forecasts, rows, stacked, warn

with job(snakemake) as given:
    knox, bound = load(snakemake.input.limits, np.ndarray)
    forecasts, parts, every = read_forecasts(snakemake.input.forecast), [], []
    for case, forecast in forecasts.items():
        fits = joined_fits(snakemake.input["_".join(case)])
        found, count = statistics(fits, forecast.expected), len(fits.values)
        if found.failed:
            warn(case, [f"{found.failed} of {count} fits did not converge."])
        # One sky is not meant to have the ensemble's mean and scatter.
        if not given.settings.config.fixed_sky:
            warn(case, study_warnings(fits.values[fits.converged], forecast))
        columns = {"expected": forecast.expected, "mean": found.mean}
        columns |= {"bias_sigma": found.bias_sigma, "error_mc": found.errors}
        columns |= {"error_fisher": forecast.errors, "error_knox": knox}
        columns |= {"realisations": count, "failed": found.failed}
        parts.append(rows(case, forecast, **columns, error_bound=bound, error_quoted=found.quoted))
        every.append(vars(fits) | {"covariance": found.covariance})
    arrays = {name: [one[name] for one in every] for name in every[0]}
    write_arrays(snakemake.output.arrays, stacked(forecasts, "dof") | arrays)
    write_results(snakemake.output.table, parts)
