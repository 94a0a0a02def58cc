from gaborcl._estimators.likelihood.model import likelihood_model
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    moments = (inputs.kernel, inputs.signal, inputs.noise)
    save(snakemake.output[0], likelihood_model(inputs.survey, *moments, inputs.weights))
