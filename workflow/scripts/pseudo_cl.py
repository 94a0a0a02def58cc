from gaborcl._workflow.input_tables import write_pseudo_cl
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_pseudo_cl(inputs, snakemake.output[0])
