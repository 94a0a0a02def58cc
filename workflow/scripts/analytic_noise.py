from gaborcl._io.store import save
from gaborcl._moments.noise import analytic_noise
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    save(snakemake.output[0], analytic_noise(inputs.combined, inputs.signal))
