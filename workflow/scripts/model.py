from gaborcl._io.results import write_results
from gaborcl._survey.fields import SPECTRA
from gaborcl._workflow.job import job
from gaborcl._workflow.tables import input_labels

with job(snakemake) as given:
    weights = given.weights
    ell, spectrum = input_labels(SPECTRA[weights.bands.stokes], weights.ells).values()
    moments = enumerate(zip(weights.signal, weights.noise, weights.sigma, strict=True))
    parts = [
        {"patch": p, "ell": ell, "signal": s, "noise": n, "sigma": sigma, "spectrum": spectrum}
        for p, (s, n, sigma) in moments
    ]
    write_results(snakemake.output[0], parts)
