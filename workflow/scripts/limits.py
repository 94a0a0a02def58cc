import numpy as np

from gaborcl._estimators.bound import error_bound
from gaborcl._estimators.knox import knox_error
from gaborcl._io.store import save
from gaborcl._survey.bands import make_bands
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    survey = inputs.survey
    bands = make_bands(inputs.settings.bins, survey.stokes, survey.cl, survey.ells)
    bound = error_bound(survey, bands, inputs.config.error_bound)
    save(snakemake.output[0], np.array([knox_error(survey, bands), bound]))
