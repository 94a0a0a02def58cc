from pathlib import Path

from gaborcl._workflow.job import job
from gaborcl._workflow.public_data import download

with job(snakemake):
    download(snakemake.params.file, Path(snakemake.output[0]))
