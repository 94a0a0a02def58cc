import numpy as np

from gaborcl._estimators.limits.bound import error_bound
from gaborcl._estimators.limits.knox import knox_error
from gaborcl._io.store import save
from gaborcl._survey.bands import make_bands
from gaborcl._workflow.job import job

with job(snakemake) as work:
    survey = work.combined
    bands = make_bands(work.settings.bins, survey.stokes, survey.cl, survey.ells)
    limits = np.full((2, len(bands.reported)), np.nan)
    limits[0] = knox_error(survey, bands)
    # The one channel that stands for several does not bound what they can do.
    if not work.survey.joint:
        limits[1] = error_bound(survey, bands, work.config.error_bound)
    save(snakemake.output[0], limits)
