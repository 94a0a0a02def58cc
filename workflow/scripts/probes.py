from gaborcl._estimators.covariance import probe_stream
from gaborcl._io.store import save
from gaborcl._simulation.random import PROBE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as given:
    simulator, stream = given.simulator(PROBE_SEED), int(snakemake.wildcards.stream)
    found = probe_stream(
        simulator, given.weights, given.noise, stream, independent=given.independent
    )
    save(snakemake.output[0], found)
