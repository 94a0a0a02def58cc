from gaborcl._io.store import save
from gaborcl._moments.noise import analytic_noise
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(snakemake.output[0], analytic_noise(given.survey, given.signal))
