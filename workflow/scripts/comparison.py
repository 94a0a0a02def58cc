from pathlib import Path

from gaborcl._figures.comparison import FIGURES
from gaborcl._workflow.job import job

with job(snakemake):
    tables = dict(zip(snakemake.params.names, snakemake.input.tables, strict=True))
    FIGURES[snakemake.wildcards.figure](Path(snakemake.output[0]).with_suffix(""), tables)
