from pathlib import Path

from gaborcl._paper.claims import claims
from gaborcl._paper.claims_table import write_claims
from gaborcl._workflow.job import job

with job(snakemake):
    found = claims(snakemake.params.paths)
    write_claims(Path(snakemake.output[0]), found, quick=snakemake.params.quick)
