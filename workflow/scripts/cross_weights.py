from gaborcl._estimators.band_powers.pair_weights import make_pair_weights
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    model = (work.kernel, work.noise, work.weights)
    save(snakemake.output[0], make_pair_weights(work.survey, *model))
