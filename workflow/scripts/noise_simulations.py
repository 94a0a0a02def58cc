from gaborcl._core.simulated_noise import sum_noise
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(snakemake.output[0], sum_noise(given.simulator, given.model(), snakemake.params.indices))
