from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(snakemake.output[0], work.qml.band_powers(read_maps(work.settings, work.survey)))
