from gaborcl._estimators.covariance.probes import covariance_stream
from gaborcl._io.store import save
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as work:
    simulator, stream = work.simulator(COVARIANCE_SEED), int(snakemake.wildcards.stream)
    found = covariance_stream(
        simulator,
        work.weights,
        work.noise,
        stream,
        independent=work.independent,
        accuracy=work.config.error_accuracy,
    )
    save(snakemake.output[0], found)
