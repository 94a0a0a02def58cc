"""An experiment in the config, taken to its band powers in this process."""

from types import SimpleNamespace

import healpy as hp
import numpy as np
from surveys import modelled

from gaborcl._analysis.analyser import Analyser
from gaborcl._config.load import parse_config
from gaborcl._experiment.checks import check_settings
from gaborcl._experiment.observe import read_cl, read_maps, read_survey
from gaborcl._experiment.settings import Settings
from gaborcl._survey.fields import SPECTRA


def settings_of(experiment):
    given = {key: value for key, value in experiment.items() if value is not None}
    return Settings(parse_config({"experiments": {"a": given}}).experiments["a"])


def observed(experiment):
    """The survey, and the map's pseudo-spectra (patches, spectra × inputs)."""
    settings = settings_of(experiment)
    check_settings(settings)
    survey = read_survey(settings, read_cl(settings))
    return survey, Analyser(survey).pseudo_cl(read_maps(settings, survey)[..., None])[0]


def analysed(experiment):
    """The map's band powers, with the errors that set their weights: no probes are drawn."""
    survey, pseudo = observed(experiment)
    weights = modelled(survey, settings_of(experiment).bins).weights
    return SimpleNamespace(
        survey=survey,
        weights=weights,
        values=weights.values(pseudo[None])[0],
        errors=np.sqrt(weights.guided_covariance(weights.reported).sum(axis=0).diagonal()),
    )


def spectrum_file(path, cl, stokes="I"):
    """C_ℓ (spectra, ℓ) in µK², as a section of the config."""
    cl = np.atleast_2d(cl)
    np.savetxt(path, np.c_[: cl.shape[1], cl.T], header=" ".join(["l", *SPECTRA[stokes]]))
    return {"file": str(path), "kind": "cl", "unit": "uK2"}


def gaussian_alm(rng, cl):
    """healpy's a_ℓm of one spectrum."""
    lmax = len(cl) - 1
    alm = rng.normal(size=(hp.Alm.getsize(lmax), 2)) @ [1, 1j] / np.sqrt(2)
    alm[: lmax + 1] = np.sqrt(2) * alm[: lmax + 1].real
    return hp.almxfl(alm, np.sqrt(cl))
