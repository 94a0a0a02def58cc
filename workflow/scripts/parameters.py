from gaborcl._workflow.job import job
from gaborcl._workflow.parameters import write_parameters

with job(snakemake) as work:
    write_parameters(work, *snakemake.output)
