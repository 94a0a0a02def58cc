from gaborcl._estimators.covariance.pairs import cross_stream
from gaborcl._estimators.joint.estimator import linear_map
from gaborcl._io.store import save
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as work:
    found = cross_stream(
        work.simulator(COVARIANCE_SEED),
        work.weights,
        work.noise,
        work.cross_weights,
        linear_map(work.survey, work.cross_weights),
        int(snakemake.wildcards.stream),
        independent=work.independent,
        accuracy=work.config.error_accuracy,
    )
    save(snakemake.output[0], found)
