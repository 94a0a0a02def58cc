from gaborcl._estimators.band_powers.pair_weights import make_cross_weights
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    model = (inputs.kernel, inputs.noise, inputs.weights)
    save(snakemake.output[0], make_cross_weights(inputs.survey, *model))
