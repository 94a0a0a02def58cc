from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    simulator, fixed = inputs.simulator(inputs.seed), inputs.config.fixed_sky
    spectra = simulator.pair_spectra(snakemake.params.indices, fixed_sky=fixed)
    save(snakemake.output[0], inputs.as_stored(spectra, simulator.dtype))
