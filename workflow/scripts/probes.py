from gaborcl._estimators.covariance import covariance_stream
from gaborcl._io.store import save
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as given:
    simulator, stream = given.simulator(COVARIANCE_SEED), int(snakemake.wildcards.stream)
    found = covariance_stream(
        simulator,
        given.weights,
        given.noise,
        stream,
        independent=given.independent,
        accuracy=given.settings.config.error_accuracy,
    )
    save(snakemake.output[0], found)
