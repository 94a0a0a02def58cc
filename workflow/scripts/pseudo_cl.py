from gaborcl._workflow.input_tables import write_pseudo_cl
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_pseudo_cl(work, snakemake.output[0])
