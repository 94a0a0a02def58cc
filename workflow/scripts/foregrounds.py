from gaborcl._workflow.job import job
from gaborcl._workflow.parameters import write_foregrounds

with job(snakemake) as work:
    write_foregrounds(work, *snakemake.output)
