from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    simulator = inputs.simulator(inputs.seed)
    indices = snakemake.params.indices
    fits = inputs.qml.realisations(simulator, indices, fixed_sky=inputs.config.fixed_sky)
    save(snakemake.output[0], fits)
