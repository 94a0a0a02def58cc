from pathlib import Path

from gaborcl._figures import sky
from gaborcl._workflow.job import job

with job(snakemake) as work:
    stem = Path(snakemake.output[0]).with_suffix("")
    sky.draw(stem, snakemake.wildcards.experiment, work.model().common)
