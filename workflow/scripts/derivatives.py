from gaborcl._io.store import save
from gaborcl._survey.cosmology import derivatives
from gaborcl._workflow.job import job

with job(snakemake) as work:
    experiment = work.config
    sky = experiment.spectrum
    found = derivatives(
        experiment.parameters,
        work.cl[:, : work.settings.camb_lmax + 1],
        work.settings.cosmology,
        experiment.stokes,
        r=sky.r,
        lensing=sky.lensing,
    )
    save(snakemake.output[0], found.up_to(work.settings.lmax))
