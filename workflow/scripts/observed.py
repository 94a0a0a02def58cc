from gaborcl._analysis.analyser import Analyser
from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    maps = read_maps(inputs.settings, inputs.survey)
    spectra = Analyser(inputs.survey).pair_spectra(maps[..., None])
    save(snakemake.output[0], inputs.as_stored(spectra))
