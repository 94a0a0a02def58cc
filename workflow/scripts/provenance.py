from gaborcl._workflow.closing import write_provenance
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_provenance(work, snakemake.output[0], snakemake.params.asked)
