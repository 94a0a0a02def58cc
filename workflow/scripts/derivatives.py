from gaborcl._io.store import save
from gaborcl._survey.cosmology import derivatives
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    experiment = inputs.config
    sky = experiment.spectrum
    found = derivatives(
        experiment.parameters,
        inputs.cl[:, : inputs.settings.camb_lmax + 1],
        inputs.settings.cosmology,
        experiment.stokes,
        r=sky.r,
        lensing=sky.lensing,
    )
    save(snakemake.output[0], found.up_to(inputs.settings.lmax))
