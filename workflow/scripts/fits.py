import numpy as np

from gaborcl._estimators.interface import Seeds
from gaborcl._io.store import save
from gaborcl._workflow.cases import Case
from gaborcl._workflow.job import job

with job(snakemake) as work:
    case = Case(snakemake.params.estimator, snakemake.wildcards.noise)
    model, indices = work.model(case.noise), snakemake.params.indices
    estimator = case.method.make(model)
    if case.method.reads_pixels:
        simulator = model.simulator(work.seed)
        fits = estimator.realisations(simulator, indices, fixed_sky=work.config.fixed_sky)
    else:
        spectra = np.concatenate(list(work.spectra("data")))
        fits = estimator.estimates(spectra, Seeds(work.seed, indices))
    save(snakemake.output[0], fits)
