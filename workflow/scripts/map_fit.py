from gaborcl._estimators.results.blinding import blinded
from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._workflow.cases import Case
from gaborcl._workflow.job import job
from gaborcl._workflow.tables import report_findings

with job(snakemake) as work:
    case = Case(snakemake.wildcards.estimator, snakemake.wildcards.noise)
    if case.method.reads_pixels:
        data = read_maps(work.settings, work.survey)
    else:
        (data,) = next(work.spectra("observed"))
    estimator, blind = work.estimator(case), work.config.blind
    fit, findings = estimator.checked_fit(data)
    if not blind:
        report_findings(case, findings)
    # An angle would tell the size of a blind EB.
    if not {"EB", "TB"} & set(blind):
        report_findings(case, estimator.calibration_findings(fit))
    if blind:
        fit = blinded(fit, estimator.configured, work.config.pairing, blind)
    save(snakemake.output[0], fit)
