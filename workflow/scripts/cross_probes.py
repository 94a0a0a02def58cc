from gaborcl._estimators.covariance.pairs import cross_stream
from gaborcl._estimators.joint.estimator import linear_map
from gaborcl._io.store import save
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    found = cross_stream(
        inputs.simulator(COVARIANCE_SEED),
        inputs.weights,
        inputs.noise,
        inputs.cross_weights,
        linear_map(inputs.survey, inputs.cross_weights),
        int(snakemake.wildcards.stream),
        independent=inputs.independent,
        accuracy=inputs.config.error_accuracy,
    )
    save(snakemake.output[0], found)
