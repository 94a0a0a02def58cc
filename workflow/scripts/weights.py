from gaborcl._estimators.band_powers.weights import make_weights
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    moments = (work.kernel, work.signal, work.noise)
    save(snakemake.output[0], make_weights(work.combined, work.settings.bins, *moments))
