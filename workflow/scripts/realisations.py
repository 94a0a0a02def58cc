from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    simulator, fixed = inputs.simulator(inputs.seed), inputs.config.fixed_sky
    save(snakemake.output[0], simulator.pseudo_cl(snakemake.params.indices, fixed_sky=fixed))
