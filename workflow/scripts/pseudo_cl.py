from gaborcl._io.store import write_arrays
from gaborcl._workflow.job import job
from gaborcl._workflow.products import joined_arrays
from gaborcl._workflow.tables import input_labels

with job(snakemake) as given:
    arrays = input_labels(given.survey.spectra, given.survey.ells)
    if snakemake.input.data:
        arrays["realisations"] = given.data
    if snakemake.input.observed:
        arrays["map"] = joined_arrays(snakemake.input.observed)[0]
    write_arrays(snakemake.output[0], arrays)
