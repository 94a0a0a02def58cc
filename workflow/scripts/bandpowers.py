from pathlib import Path

from gaborcl._estimators.checks import map_warnings
from gaborcl._estimators.results import BandPowers
from gaborcl._io.results import write_results
from gaborcl._io.sacc_file import write_sacc
from gaborcl._io.store import load, write_arrays
from gaborcl._workflow.job import job
from gaborcl._workflow.stages import cases
from gaborcl._workflow.tables import goodness, rows, stacked, warn

with job(snakemake) as given:
    config, out, (data,) = given.settings.config, snakemake.output, given.data
    results, parts = {}, []
    for name, noise, choice in cases(config):
        if name == "qml":
            found = load(snakemake.input.qml_map, BandPowers)
        else:
            found = given.estimator(name, choice).band_powers(data)
        results[name, noise] = found
        warn((name, noise), map_warnings(found))
        columns = {"ell_eff": found.ell_eff, "value": found.values, "error": found.errors}
        parts.append(rows((name, noise), found, **columns, expected=found.expected))
    write_results(out.table, parts)
    write_results(out.chi2, [goodness(case, found) for case, found in results.items()])
    names = ("values", "expected", "covariance", "windows", "noise_by_map")
    write_arrays(out.arrays, stacked(results, *names))
    (name, noise), first = next(iter(results.items()))
    write_sacc(
        Path(out.sacc),
        first,
        given.cl,
        cross=config.cross_map is not None,
        metadata={"estimator": name, "noise_covariance": noise},
        **dict(config.sacc or {}),
    )
