from gaborcl._workflow.job import job
from gaborcl._workflow.split_tables import write_null_tests

with job(snakemake) as work:
    write_null_tests(work, **snakemake.output)
