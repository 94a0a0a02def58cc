from gaborcl._io.store import save
from gaborcl._moments.signal import signal_covariance
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(snakemake.output[0], signal_covariance(work.combined))
