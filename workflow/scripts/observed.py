from gaborcl._analysis.analyser import Analyser
from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    maps = read_maps(work.settings, work.survey)
    spectra = Analyser(work.survey).pair_spectra(maps[..., None])
    save(snakemake.output[0], spectra.reshape(*spectra.shape[:2], -1))
