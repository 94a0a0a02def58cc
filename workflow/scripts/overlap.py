from gaborcl._core.overlap import tabulate_overlap
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(snakemake.output[0], tabulate_overlap(given.survey, given.model().bands))
