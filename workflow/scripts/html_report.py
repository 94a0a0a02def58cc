from gaborcl._io.store import write_text
from gaborcl._workflow.job import job
from gaborcl._workflow.report import page

with job(snakemake):
    params = snakemake.params
    write_text(snakemake.output[0], page(params.sections, params.captions, params.settings))
