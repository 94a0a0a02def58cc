from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    simulator, fixed = given.simulator(given.seed), given.settings.config.fixed_sky
    save(
        snakemake.output[0],
        given.qml.realisations(simulator, snakemake.params.indices, fixed_sky=fixed),
    )
