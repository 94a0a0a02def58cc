from gaborcl._workflow.cross_tables import write_foregrounds
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_foregrounds(work, **snakemake.output)
