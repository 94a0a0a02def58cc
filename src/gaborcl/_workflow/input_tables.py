"""An experiment's tables and arrays at the input multipoles."""

import numpy as np

from gaborcl._io.results import write_results
from gaborcl._io.store import Location, write_arrays
from gaborcl._survey.fields import SPECTRA, links
from gaborcl._workflow.inputs import JobInputs
from gaborcl._workflow.tables import input_labels


def write_kernel(inputs: JobInputs, path: Location) -> None:
    """kernel.npz, whose last axis runs to the configured band limit."""
    kernel = inputs.kernel
    spectrum, source = np.array(SPECTRA[kernel.stokes])[links(kernel.stokes)].T
    beyond = inputs.settings.lmax + 1 - kernel.values.shape[-1]
    values = np.pad(kernel.values, [(0, 0), (0, 0), (0, 0), (0, beyond)])
    labels = {"ell": kernel.ells, "spectrum": spectrum, "source": source}
    write_arrays(path, {"kernel": values} | labels)


def write_model(inputs: JobInputs, path: Location) -> None:
    """model.csv."""
    weights = inputs.weights
    labels = input_labels(SPECTRA[weights.bands.stokes], weights.ells)
    parts = [
        {
            "patch": patch,
            "ell": labels["ell"],
            "signal": weights.signal[patch],
            "noise": weights.noise[patch],
            "sigma": sigma,
            "spectrum": labels["spectrum"],
        }
        for patch, sigma in enumerate(weights.sigma)
    ]
    write_results(path, parts)


def write_noise_covariance(inputs: JobInputs, path: Location) -> None:
    """A file of noise_covariance/."""
    labels = {"ell": inputs.survey.ells, "spectrum": inputs.survey.spectra}
    write_arrays(path, labels | {"mean": inputs.noise.mean, "covariance": inputs.noise.covariance})


def write_pseudo_cl(inputs: JobInputs, path: Location) -> None:
    """pseudo_cl.npz."""
    arrays = input_labels(inputs.survey.spectra, inputs.survey.ells)
    if inputs.paths.data:
        arrays["realisations"] = inputs.data
    if inputs.paths.observed:
        arrays["map"] = inputs.pseudo_cl(inputs.paths.observed)[0]
    write_arrays(path, arrays)
