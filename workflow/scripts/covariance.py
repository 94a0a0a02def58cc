from gaborcl._estimators.covariance.probes import CovarianceStream, make_covariance
from gaborcl._io.store import load, save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    streams = [load(path, CovarianceStream) for path in snakemake.input.probes]
    save(snakemake.output[0], make_covariance(work.weights, streams))
