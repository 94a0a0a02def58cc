from gaborcl._io.store import write_arrays
from gaborcl._paper.measure import recurrence_trial, studies, windows
from gaborcl._workflow.job import job

MEASURES = vars(recurrence_trial) | vars(studies) | vars(windows)

with job(snakemake) as work:
    options = [int(degrees)] if (degrees := snakemake.wildcards.get("separation")) else []
    write_arrays(snakemake.output[0], MEASURES[snakemake.wildcards.measure](work, *options))
