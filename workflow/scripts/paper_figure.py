from pathlib import Path

from gaborcl._paper.draw.figure import draw
from gaborcl._workflow.job import job

with job(snakemake):
    stem = Path(snakemake.output[0]).with_suffix("")
    draw(stem, snakemake.params.paths, quick=snakemake.params.quick)
