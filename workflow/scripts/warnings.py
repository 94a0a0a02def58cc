from gaborcl._workflow.closing import write_warnings
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_warnings(work, snakemake.output[0])
