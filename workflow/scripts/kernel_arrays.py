import numpy as np

from gaborcl._io.store import write_arrays
from gaborcl._survey.fields import SPECTRA, links
from gaborcl._workflow.job import job

with job(snakemake) as given:
    kernel = given.kernel
    spectrum, source = np.array(SPECTRA[kernel.stokes])[links(kernel.stokes)].T
    values = np.pad(
        kernel.values, [(0, 0)] * 3 + [(0, given.settings.lmax + 1 - kernel.values.shape[-1])]
    )
    arrays = {"kernel": values, "ell": kernel.ells, "spectrum": spectrum, "source": source}
    write_arrays(snakemake.output[0], arrays)
