from gaborcl._estimators.joint.source_spectra import source_stream
from gaborcl._io.store import save
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as work:
    found = source_stream(
        work.simulator(COVARIANCE_SEED),
        work.kernel,
        work.weights,
        work.cross_weights,
        int(snakemake.wildcards.stream),
    )
    save(snakemake.output[0], found)
