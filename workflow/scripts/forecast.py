from gaborcl._workflow import tables
from gaborcl._workflow.job import job

with job(snakemake) as given:
    tables.forecast(given, snakemake.output)
