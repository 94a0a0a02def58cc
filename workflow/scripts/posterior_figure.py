from pathlib import Path

from gaborcl._figures import posterior
from gaborcl._workflow.job import job

with job(snakemake):
    stem = Path(snakemake.output[0]).with_suffix("")
    posterior.draw(stem, snakemake.wildcards.experiment, Path(snakemake.input.arrays))
