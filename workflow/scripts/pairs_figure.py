from pathlib import Path

from gaborcl._figures import pairs
from gaborcl._workflow.job import job

with job(snakemake):
    stem = Path(snakemake.output[0]).with_suffix("")
    pairs.draw(stem, snakemake.wildcards.experiment, snakemake.input.arrays)
