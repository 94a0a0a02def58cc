from gaborcl._workflow.cross_tables import write_joint_fits
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_joint_fits(work, snakemake.params.indices, **snakemake.output)
