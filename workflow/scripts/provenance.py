from gaborcl._workflow.closing import write_provenance
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_provenance(inputs, snakemake.output[0], snakemake.params.asked)
