from gaborcl._estimators.band_powers.weights import make_weights
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    moments = (inputs.kernel, inputs.signal, inputs.noise)
    save(snakemake.output[0], make_weights(inputs.combined, inputs.settings.bins, *moments))
