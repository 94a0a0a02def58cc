from gaborcl._config.sweep import points
from gaborcl._workflow.job import job
from gaborcl._workflow.parameters import write_sweep

with job(snakemake) as work:
    grid = points(snakemake.wildcards.experiment, work.config)
    write_sweep(snakemake.output[0], grid, snakemake.input.tables)
