from gaborcl._estimators.covariance import probe_stream
from gaborcl._io.store import save
from gaborcl._workflow.job import job
from gaborcl._workflow.products import PROBE_SEED

with job(snakemake) as given:
    simulator, stream = given.simulator(PROBE_SEED), int(snakemake.wildcards.stream)
    found = probe_stream(
        simulator, given.weights, given.noise, stream, independent=given.independent
    )
    save(snakemake.output[0], found)
