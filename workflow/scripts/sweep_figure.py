from pathlib import Path

from gaborcl._config.sweep import keys, points
from gaborcl._figures import sweep
from gaborcl._workflow.job import job
from gaborcl._workflow.parameters import read_sweep

with job(snakemake) as work:
    stem, name = Path(snakemake.output[0]).with_suffix(""), snakemake.wildcards.experiment
    table = read_sweep(snakemake.input.table, points(name, work.config))
    # The first of the keys that move together stands for them all.
    swept = [keys(axis)[0] for axis in work.config.sweep]
    sweep.draw(stem, name, table, swept)
