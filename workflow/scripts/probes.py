from gaborcl._estimators.covariance.probes import covariance_stream
from gaborcl._io.store import save
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    simulator, stream = inputs.simulator(COVARIANCE_SEED), int(snakemake.wildcards.stream)
    found = covariance_stream(
        simulator,
        inputs.weights,
        inputs.noise,
        stream,
        independent=inputs.independent,
        accuracy=inputs.config.error_accuracy,
    )
    save(snakemake.output[0], found)
