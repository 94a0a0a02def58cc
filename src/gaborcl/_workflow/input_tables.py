"""An experiment's tables and arrays at the input multipoles."""

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.model import Model
from gaborcl._io.results import write_results
from gaborcl._io.store import Location, write_arrays
from gaborcl._survey.fields import SPECTRA
from gaborcl._workflow.tables import input_labels
from gaborcl._workflow.work import Work


def write_kernel(work: Work, path: Location) -> None:
    """kernel.npz, whose last axis runs to the configured band limit."""
    kernel = work.model().kernel
    spectrum, source = np.array(SPECTRA[kernel.stokes])[kernel.links].T
    beyond = work.settings.lmax + 1 - kernel.values.shape[-1]
    values = np.pad(kernel.values, [(0, 0), (0, 0), (0, 0), (0, beyond)])
    labels = {"ell": kernel.ells, "spectrum": spectrum, "source": source}
    write_arrays(path, {"kernel": values} | labels)


def write_model(weights: Weights, path: Location) -> None:
    """model.csv."""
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


def write_noise_covariance(model: Model, path: Location) -> None:
    """A file of noise_covariance/."""
    labels = {"ell": model.survey.ells, "spectrum": model.survey.spectra}
    write_arrays(path, labels | {"mean": model.noise.mean, "covariance": model.noise.covariance})


def write_pseudo_cl(work: Work, path: Location) -> None:
    """pseudo_cl.npz."""
    arrays = input_labels(work.survey.spectra, work.survey.ells)
    if work.paths.data:
        arrays["realisations"] = work.pseudo_cl("data")
    if work.paths.observed:
        is_blind = np.isin(arrays["spectrum"], work.config.blind)
        arrays["map"] = np.where(is_blind, np.nan, work.pseudo_cl("observed")[0])
    write_arrays(path, arrays)
