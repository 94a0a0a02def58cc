from gaborcl._workflow.cross_tables import write_joint_map
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_joint_map(work, snakemake.output[0])
