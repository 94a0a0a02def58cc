from gaborcl._io.store import save
from gaborcl._workflow.cases import case_of
from gaborcl._workflow.job import job

with job(snakemake) as work:
    case = case_of(work.config, snakemake.params.estimator, snakemake.wildcards.noise)
    save(snakemake.output[0], work.estimator(case).estimates(work.data))
