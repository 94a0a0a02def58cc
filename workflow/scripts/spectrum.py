from gaborcl._experiment.observe import read_cl
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(snakemake.output[0], read_cl(work.settings))
