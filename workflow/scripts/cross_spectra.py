from gaborcl._workflow.cross_tables import write_cross_spectra
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_cross_spectra(inputs, **snakemake.output)
