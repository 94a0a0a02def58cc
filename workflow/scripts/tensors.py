from gaborcl._estimators.likelihood.model import likelihood_model
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    moments = (work.kernel, work.signal, work.noise)
    save(snakemake.output[0], likelihood_model(work.survey, *moments, work.weights))
