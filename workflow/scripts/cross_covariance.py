from gaborcl._estimators.covariance.pairs import CrossStream, make_cross_covariance
from gaborcl._io.store import load, save
from gaborcl._workflow.job import job

with job(snakemake):
    streams = [load(path, CrossStream) for path in snakemake.input.probes]
    save(snakemake.output[0], make_cross_covariance(streams))
