from gaborcl._workflow.band_tables import write_forecast
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_forecast(work, **snakemake.output)
