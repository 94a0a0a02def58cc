from gaborcl._estimators.weights import make_weights
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    moments = (given.kernel, given.signal, given.noise)
    save(snakemake.output[0], make_weights(given.survey, given.settings.bins, *moments))
