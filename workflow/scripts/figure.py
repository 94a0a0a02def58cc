from pathlib import Path

from gaborcl._figures import experiment
from gaborcl._workflow.job import job

with job(snakemake) as work:
    stem = Path(snakemake.output[0]).with_suffix("")
    experiment.draw(stem, snakemake.wildcards.experiment, work.cl, snakemake.input.results)
