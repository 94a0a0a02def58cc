from pathlib import Path

from gaborcl._experiment.pipeline_skies import check_filtered_skies
from gaborcl._io.store import write_arrays
from gaborcl._workflow.job import job

with job(snakemake) as work:
    check_filtered_skies(work.survey, Path(snakemake.input.list).parent)
    write_arrays(snakemake.output[0], {})
