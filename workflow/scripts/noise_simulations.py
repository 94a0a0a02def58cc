from gaborcl._io.store import save
from gaborcl._moments.simulated_noise import simulate_noise
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    save(
        snakemake.output[0],
        simulate_noise(
            inputs.simulator(inputs.seed),
            snakemake.params.indices,
            paired=inputs.config.paired,
        ),
    )
