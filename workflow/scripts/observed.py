from gaborcl._analysis.analyser import Analyser
from gaborcl._errors import log
from gaborcl._estimators.joint.unlike_skies import unlike_sky_warnings
from gaborcl._experiment.coverage import warn_of_gaps
from gaborcl._experiment.observe import read_maps
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    warn_of_gaps(work.settings)
    maps, analyser = read_maps(work.settings, work.survey), Analyser(work.survey)
    spectra = analyser.measured_spectra(maps[..., None])
    for sentence in unlike_sky_warnings(work.survey, work.settings.bins, analyser.means(maps)):
        log.warning("%s", sentence)
    save(snakemake.output[0], spectra.reshape(*spectra.shape[:2], -1))
