from gaborcl._workflow import tables
from gaborcl._workflow.job import job

with job(snakemake) as given:
    tables.patches(given, snakemake.output)
