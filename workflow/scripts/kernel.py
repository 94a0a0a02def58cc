from gaborcl._io.store import save
from gaborcl._moments.kernel import make_kernel
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(snakemake.output[0], make_kernel(work.combined))
