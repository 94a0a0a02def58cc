from pathlib import Path

from gaborcl._figures import comparison
from gaborcl._workflow.job import job

with job(snakemake):
    tables = dict(zip(snakemake.params.names, snakemake.input.tables, strict=True))
    comparison.draw(Path(snakemake.output[0]).with_suffix(""), tables)
