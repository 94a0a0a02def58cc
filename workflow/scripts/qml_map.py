from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    save(snakemake.output[0], inputs.qml.band_powers(read_maps(inputs.settings, inputs.survey)))
