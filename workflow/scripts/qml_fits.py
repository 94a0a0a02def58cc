from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    simulator = work.simulator(work.seed)
    indices = snakemake.params.indices
    fits = work.qml.realisations(simulator, indices, fixed_sky=work.config.fixed_sky)
    save(snakemake.output[0], fits)
