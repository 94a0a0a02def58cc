from gaborcl._io.weights_file import write_weights
from gaborcl._workflow.job import job

with job(snakemake) as work:
    write_weights(snakemake.output[0], work.survey, work.settings.image)
