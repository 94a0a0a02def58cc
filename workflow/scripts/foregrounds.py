from gaborcl._workflow.job import job
from gaborcl._workflow.parameters import write_nuisance

with job(snakemake) as work:
    write_nuisance(work, *snakemake.output, of_calibration=False)
