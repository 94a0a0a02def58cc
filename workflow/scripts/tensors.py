from gaborcl._estimators.likelihood_model import likelihood_model
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    moments = (given.kernel, given.signal, given.noise)
    save(snakemake.output[0], likelihood_model(given.survey, *moments, given.weights))
