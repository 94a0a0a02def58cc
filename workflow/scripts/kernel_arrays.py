from gaborcl._workflow.input_tables import write_kernel
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_kernel(inputs, snakemake.output[0])
