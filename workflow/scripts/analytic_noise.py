from gaborcl._io.store import save
from gaborcl._moments.noise import analytic_noise
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(snakemake.output[0], analytic_noise(work.combined, work.signal))
