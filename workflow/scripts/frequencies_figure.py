from pathlib import Path

from gaborcl._estimators.results.fit import GlsFit
from gaborcl._figures import frequencies
from gaborcl._workflow.cases import pair_case
from gaborcl._workflow.job import job

with job(snakemake) as work:
    stem, config = Path(snakemake.output[0]).with_suffix(""), work.config
    foregrounds, arrays = config.foregrounds.model(), snakemake.input.arrays
    if config.observed and not config.blind:
        foregrounds = work.map_fit(pair_case(config), GlsFit).foregrounds
    frequencies.draw(stem, snakemake.wildcards.experiment, arrays, foregrounds, config.stokes)
