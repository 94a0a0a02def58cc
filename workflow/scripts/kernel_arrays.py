from gaborcl._workflow.input_tables import write_kernel
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_kernel(work, snakemake.output[0])
