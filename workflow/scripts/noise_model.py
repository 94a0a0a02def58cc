from gaborcl._core.simulated_noise import NoiseSums, with_simulated_noise
from gaborcl._io.store import load, save
from gaborcl._workflow.job import job

with job(snakemake) as given:
    save(
        snakemake.output[0],
        with_simulated_noise(
            given.model(),
            (load(p, NoiseSums) for p in snakemake.input.sums),
            cross=given.settings.given.cross_map is not None,
        ),
    )
