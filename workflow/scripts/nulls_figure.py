from pathlib import Path

from gaborcl._figures import nulls
from gaborcl._workflow.job import job

with job(snakemake):
    stem, given = Path(snakemake.output[0]).with_suffix(""), snakemake.input
    nulls.draw(stem, snakemake.wildcards.experiment, given.table, given.arrays)
