from gaborcl._experiment.checks import check_settings
from gaborcl._experiment.observe import read_survey
from gaborcl._io.store import save
from gaborcl._workflow.job import job
from gaborcl._workflow.sizes import measure, write_sizes

with job(snakemake) as work:
    # Files that a rule makes could not be checked before.
    check_settings(work.settings)
    survey = read_survey(work.settings, work.cl)
    save(snakemake.output.survey, survey)
    write_sizes(snakemake.output.sizes, measure(work.settings, survey))
