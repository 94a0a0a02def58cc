from gaborcl._core.estimate import Estimator
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(
        snakemake.output[0],
        Estimator(given.model(), snakemake.wildcards.estimator, given.overlap).estimates(
            given.array("data")
        ),
    )
