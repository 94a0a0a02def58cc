from pathlib import Path

from gaborcl._experiment.pipeline_skies import write_skies
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_skies(work.survey, Path(snakemake.output.list).parent)
