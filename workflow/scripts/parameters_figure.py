from pathlib import Path

from gaborcl._figures import parameters
from gaborcl._workflow.job import job

with job(snakemake):
    stem = Path(snakemake.output[0]).with_suffix("")
    parameters.draw(stem, snakemake.wildcards.experiment, Path(snakemake.input.arrays))
