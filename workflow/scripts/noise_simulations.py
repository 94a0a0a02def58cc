from gaborcl._io.store import save
from gaborcl._moments.simulated_noise import simulate_noise
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(
        snakemake.output[0],
        simulate_noise(
            work.simulator(work.seed),
            snakemake.params.indices,
            keep_maps=work.config.keeps_noise_maps,
        ),
    )
