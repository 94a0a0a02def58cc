from pathlib import Path

from gaborcl._estimators.joint.result import JointResult
from gaborcl._figures import frequencies
from gaborcl._io.store import load
from gaborcl._workflow.job import job

with job(snakemake) as work:
    stem, config = Path(snakemake.output[0]).with_suffix(""), work.config
    fit, arrays = snakemake.input.fit, snakemake.input.arrays
    foregrounds = load(fit, JointResult).foregrounds if fit else config.foregrounds.model()
    frequencies.draw(stem, snakemake.wildcards.experiment, arrays, foregrounds, config.stokes)
