import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.checks import named_bins, resolution_warnings
from gaborcl._io.results import write_results
from gaborcl._io.store import load, write_arrays
from gaborcl._workflow.job import job
from gaborcl._workflow.stages import cases
from gaborcl._workflow.tables import rows, stacked, warn

with job(snakemake) as given:
    knox, bound = load(snakemake.input.limits, np.ndarray)
    forecasts, parts, accuracy, probes, redundancy = {}, [], [], [], []
    for name, noise, choice in cases(given.settings.config):
        estimator = given.qml if name == "qml" else given.estimator(name, choice)
        forecasts[name, noise] = found = estimator.forecast()
        columns = {"ell_eff": found.ell_eff, "expected": found.expected}
        columns |= {"error_fisher": found.errors, "error_knox": knox, "error_bound": bound}
        parts.append(rows((name, noise), found, **columns))
        sampled = given.covariance(choice) if name == "gls" else None
        accuracy.append(sampled.accuracy if sampled else np.zeros(len(knox)))
        probes.append(sampled.probes if sampled else np.zeros((2, len(knox)), int))
        redundancy.append(estimator.redundancy)
        if (rough := accuracy[-1] > 3 * given.settings.config.error_accuracy).any():
            named = named_bins(found, rough, [f"{x:.0%}" for x in accuracy[-1]])
            warn((name, noise), [f"The errors themselves are uncertain in {named}."])
    for sentence in resolution_warnings(found, given.settings.nside):
        log.warning("%s", sentence)
    arrays = stacked(forecasts, "expected", "covariance", "windows", "dof", "noise")
    arrays |= {"redundancy": redundancy[0], "accuracy": accuracy, "probes": probes}
    write_arrays(snakemake.output.arrays, arrays)
    write_results(snakemake.output.table, parts)
