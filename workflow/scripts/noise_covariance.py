from gaborcl._workflow.input_tables import write_noise_covariance
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_noise_covariance(work.model(snakemake.wildcards.noise), snakemake.output[0])
