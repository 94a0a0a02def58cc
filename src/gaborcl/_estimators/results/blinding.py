"""Results without some of their spectra: those that are blind, or that were not fitted."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.fit import Fit, GlsFit
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats


def blank_bins(result: BandPowers, spectra: Collection[str]) -> Floats:
    """NaN in the bins of the `spectra`, and 0 in the others."""
    return np.where(np.isin(result.spectrum, list(spectra)), np.nan, 0)


def without(result: BandPowers, spectra: Collection[str]) -> BandPowers:
    """With NaN for the values and the covariance of the `spectra`."""
    blank = blank_bins(result, spectra)
    covariance = result.covariance + blank + blank[:, None]
    return replace(result, values=result.values + blank, covariance=covariance)


def blinded(fit: Fit, configured: Fit, pairing: Pairing, spectra: Collection[str]) -> Fit:
    """The `configured` sky's fit, with the map's values of all but the `spectra`.

    A map's errors, χ² and model follow its own spectra, so none of them is kept.
    """
    values = fit.cmb.values + blank_bins(fit.cmb, spectra)
    cmb = replace(configured.cmb, values=values, converged=fit.cmb.converged)
    if not (isinstance(fit, GlsFit) and isinstance(configured, GlsFit)):
        return Fit(cmb)
    is_blind = np.isin(SPECTRA[pairing.stokes], list(spectra))[pairing.spectrum_of]
    of_spectra = np.array([x.rpartition(".")[2] in spectra for x in fit.parameters.names], bool)
    parameters = np.where(of_spectra, np.nan, fit.parameters.values)
    return replace(
        configured,
        cmb=cmb,
        values=np.where(is_blind[:, None], np.nan, fit.values),
        parameters=replace(configured.parameters, values=parameters),
        residual_tests=fit.residual_tests,
    )
