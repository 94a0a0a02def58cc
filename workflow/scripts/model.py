from gaborcl._workflow.input_tables import write_model
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_model(work.model(snakemake.params.noise).weights, snakemake.output[0])
