from gaborcl._workflow.cross_tables import write_joint_fits
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_joint_fits(inputs, snakemake.params.indices, **snakemake.output)
