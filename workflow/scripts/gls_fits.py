from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(snakemake.output[0], given.estimator("gls").estimates(given.data))
