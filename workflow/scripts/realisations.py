from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    simulator, fixed = work.model().simulator(work.seed), work.config.fixed_sky
    spectra = simulator.pair_spectra(snakemake.params.indices, fixed_sky=fixed)
    save(snakemake.output[0], spectra.reshape(*spectra.shape[:2], -1))
