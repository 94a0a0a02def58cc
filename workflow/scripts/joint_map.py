from gaborcl._workflow.cross_tables import write_joint_map
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_joint_map(inputs, snakemake.output[0])
