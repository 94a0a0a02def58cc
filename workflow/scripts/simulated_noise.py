from gaborcl._io.store import load, save
from gaborcl._moments.simulated_noise import NoiseBatch, check_simulations, simulated_noise
from gaborcl._workflow.job import job

with job(snakemake) as work:
    check_simulations(
        int(snakemake.wildcards.noise),
        len(work.survey.ells),
        keep_maps=work.config.keeps_noise_maps,
    )
    batches = (load(path, NoiseBatch) for path in snakemake.input.batches)
    save(snakemake.output[0], simulated_noise(work.survey, batches))
