from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._simulation.analysis import Analyser
from gaborcl._workflow.job import job

with job(snakemake) as given:
    maps = read_maps(given.settings, given.survey)
    save(snakemake.output[0], Analyser(given.survey).pseudo_cl(maps[..., None]))
