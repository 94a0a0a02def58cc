from gaborcl._workflow.band_tables import write_patches
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_patches(work, **snakemake.output)
