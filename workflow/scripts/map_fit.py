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
    fit, findings = work.estimator(case).checked_fit(data)
    report_findings(case, findings)
    save(snakemake.output[0], fit)
