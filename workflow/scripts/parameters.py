from gaborcl._io.store import load
from gaborcl._survey.cosmology import Derivatives
from gaborcl._workflow.job import job
from gaborcl._workflow.parameters import write_parameters

with job(snakemake):
    derivatives = load(snakemake.input.derivatives, Derivatives)
    write_parameters(*snakemake.output, derivatives, snakemake.input.results)
