from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(snakemake.output[0], given.qml.band_powers(read_maps(given.settings, given.survey)))
