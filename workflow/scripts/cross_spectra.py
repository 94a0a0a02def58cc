from gaborcl._workflow.job import job
from gaborcl._workflow.pair_tables import write_cross_spectra

with job(snakemake) as work:
    write_cross_spectra(work, *snakemake.output)
