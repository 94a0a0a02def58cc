from gaborcl._workflow.filter_tables import write_transfer
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_transfer(work, snakemake.output[0])
