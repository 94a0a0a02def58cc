from gaborcl._experiment.observe import read_survey
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    # Files that a rule makes could not be checked before.
    inputs.settings.check()
    save(snakemake.output[0], read_survey(inputs.settings, inputs.cl))
