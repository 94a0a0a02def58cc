from gaborcl._workflow.job import job
from gaborcl._workflow.split_tables import write_noise_spectra

with job(snakemake) as work:
    write_noise_spectra(work, snakemake.output[0])
