from gaborcl._analysis.basis import make_basis
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(snakemake.output[0], make_basis(work.survey))
