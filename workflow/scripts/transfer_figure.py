from pathlib import Path

from gaborcl._figures import transfer
from gaborcl._workflow.job import job

with job(snakemake) as work:
    stem, name = Path(snakemake.output[0]).with_suffix(""), snakemake.wildcards.experiment
    transfer.draw(stem, name, work.config.stokes, work.cl, snakemake.input.table)
