from gaborcl._estimators.covariance import probe_stream
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    # One seed for every config, so that errors do not change with that of the realisations.
    simulator, stream = given.simulator(seed=1), int(snakemake.wildcards.stream)
    found = probe_stream(
        simulator, given.weights, given.noise, stream, independent=given.independent
    )
    save(snakemake.output[0], found)
