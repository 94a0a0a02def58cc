from gaborcl._workflow.band_tables import write_summary
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_summary(work, **snakemake.output)
