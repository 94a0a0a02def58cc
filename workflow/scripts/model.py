from gaborcl._core.build import analytic_model
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(snakemake.output[0], analytic_model(given.survey, given.settings.bins))
