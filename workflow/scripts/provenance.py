from pathlib import Path

import numpy as np

from gaborcl._io.store import remove, write_text
from gaborcl._workflow.job import job
from gaborcl._workflow.provenance import provenance

with job(snakemake) as given:
    folder, asked = Path(snakemake.output[0]).parent, snakemake.params.asked
    noises = folder.glob("noise_covariance/*.npz")
    for file in [*asked, *(str(path.relative_to(folder)) for path in noises)]:
        if not asked.get(file):
            remove(folder / file)
    ells, results = np.load(snakemake.input.kernel)["ell"], map(Path, snakemake.input.results)
    write_text(snakemake.output[0], provenance(given.settings, given.seed, ells.tolist(), results))
