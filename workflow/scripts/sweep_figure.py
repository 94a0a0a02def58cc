from pathlib import Path

from gaborcl._config.sweep import keys
from gaborcl._figures import sweep
from gaborcl._io.results import read_results
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    stem, table = Path(snakemake.output[0]).with_suffix(""), read_results(snakemake.input.table)
    # The first of the keys that move together stands for them all.
    swept = [keys(axis)[0] for axis in inputs.config.sweep]
    sweep.draw(stem, snakemake.wildcards.experiment, table, swept)
