from gaborcl._workflow.closing import write_warnings
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_warnings(inputs, snakemake.output[0])
