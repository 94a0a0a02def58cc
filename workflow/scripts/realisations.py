from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    simulator, fixed = work.simulator(work.seed), work.config.fixed_sky
    spectra = simulator.pair_spectra(snakemake.params.indices, fixed_sky=fixed)
    save(snakemake.output[0], work.as_stored(spectra, simulator.dtype))
