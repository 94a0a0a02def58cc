from gaborcl._io.store import write_arrays
from gaborcl._workflow.job import job

with job(snakemake) as given:
    labels = {"ell": given.survey.ells, "spectrum": given.survey.spectra}
    moments = {"mean": given.noise.mean, "covariance": given.noise.covariance}
    write_arrays(snakemake.output[0], labels | moments)
