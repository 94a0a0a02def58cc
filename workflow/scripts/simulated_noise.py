from gaborcl._io.store import load, save
from gaborcl._moments.simulated_noise import NoiseBatch, check_simulations, simulated_noise
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    check_simulations(
        int(snakemake.wildcards.noise), len(inputs.survey.ells), paired=inputs.config.paired
    )
    batches = (load(path, NoiseBatch) for path in snakemake.input.batches)
    save(snakemake.output[0], simulated_noise(inputs.survey, batches))
