from gaborcl._workflow.input_tables import write_noise_covariance
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    write_noise_covariance(inputs, snakemake.output[0])
