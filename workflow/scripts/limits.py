import numpy as np

from gaborcl._core.bound import error_bound
from gaborcl._core.estimate import Estimator
from gaborcl._core.knox import knox_error
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    m = given.model()
    powers = m.amplitudes(Estimator(m, "gls").asymptote, floor=True)[:-1]
    save(
        snakemake.output[0],
        np.array([knox_error(given.survey, m.bands), error_bound(given.survey, m.bands, powers)]),
    )
