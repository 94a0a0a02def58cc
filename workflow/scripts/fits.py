from gaborcl._io.store import save
from gaborcl._workflow.cases import case_of
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    case = case_of(inputs.config, snakemake.params.estimator, snakemake.wildcards.noise)
    save(snakemake.output[0], inputs.estimator(case).estimates(inputs.data))
