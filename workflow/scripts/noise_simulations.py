from gaborcl._io.store import save
from gaborcl._moments.simulated_noise import simulate_noise
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(
        snakemake.output[0],
        simulate_noise(
            given.simulator(given.seed),
            snakemake.params.indices,
            paired=given.settings.config.paired,
        ),
    )
