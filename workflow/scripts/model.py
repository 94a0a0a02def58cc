from gaborcl._workflow.input_tables import write_model
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_model(inputs, snakemake.output[0])
