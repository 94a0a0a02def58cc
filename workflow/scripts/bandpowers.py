from gaborcl._workflow.band_tables import write_band_powers
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_band_powers(work, **snakemake.output)
