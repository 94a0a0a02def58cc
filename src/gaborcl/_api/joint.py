"""The pairs of several channels as a user sees them, and what their joint fit returns."""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.fit import ForegroundFit, GlsFit
from gaborcl._moments.noise import noise_means
from gaborcl._moments.response import PatchResponse
from gaborcl._simulation.sky import Sky
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


def pseudo_axes(survey: Survey, spectra: Floats) -> Floats:
    """The pairs' C̃ (..., pairs, inputs) as users see them: every pair of a joint survey, and else
    the mean of each spectrum's. The inputs of all lie along the last axis.
    """
    if survey.joint:
        return spectra.reshape(*spectra.shape[:-2], -1)
    return survey.pairing.averaged(spectra)


def of_every_pair(survey: Survey, pseudo: Floats) -> Floats:
    """C̃ (patches, pairs × inputs) from what `pseudo_axes` gave. Each order takes their mean."""
    if survey.joint:
        return pseudo
    by_spectrum = pseudo.reshape(len(pseudo), -1, len(survey.ells))
    return by_spectrum[:, survey.pairing.spectrum_of].reshape(len(pseudo), -1)


def pair_means(survey: Survey, sky: Sky) -> Floats:
    """⟨C̃⟩ of the sky and the noise, in µK²: (patches, pairs, inputs)."""
    pairing, coupling, means = survey.pairing, Coupling(survey.ells, survey.lmax), []
    # ET of a with b is TE of b with a.
    places = [
        (a, b, spectrum) if name in survey.spectra else (b, a, spectrum)
        for (a, b, name), spectrum in zip(pairing.pairs, pairing.spectrum_of, strict=True)
    ]
    for patch, noise in enumerate(noise_means(survey, coupling)):
        signal = sky.mean(PatchResponse(survey.view(patch), coupling))
        means.append(np.array([signal[place] for place in places]) + pairing.noise_bias(noise))
    return np.array(means)


@dataclass(frozen=True, kw_only=True)
class JointBandPowers(BandPowers):
    """The CMB's `BandPowers` from several channels, with the foregrounds marginalised. `chi2` is
    that of all the pairs about the fit.

    `pairs` names each measured spectrum, as (first channel, second channel, spectrum). Their band
    powers in µK², with the noise subtracted, are `pair_values` (pairs, bins of one spectrum).
    `pair_model` has the fitted parts of those by name: "CMB", each foreground, and any
    "correlation". `foregrounds` has the free parameters' `names`, `fiducial` values, `values`,
    `errors` and `covariance`, with NaN for those that the channels cannot measure.
    """

    pairs: tuple[tuple[str, str, str], ...]
    pair_values: Floats
    pair_model: dict[str, Floats]
    foregrounds: ForegroundFit
    _pair_covariance: PairCovariance

    @property
    def pair_errors(self) -> Floats:
        """The standard deviation of each of `pair_values`, for the fitted sky."""
        return np.sqrt(self._pair_covariance.variances)

    @property
    def pair_covariance(self) -> Floats:
        """The covariance of `pair_values.ravel()` in µK⁴, which is zero between distant bins."""
        return self._pair_covariance.dense()


def joint_band_powers(
    pairs: tuple[tuple[str, str, str], ...], stokes: str, fit: GlsFit
) -> JointBandPowers:
    parts = ("CMB", *fit.foregrounds.part_names(stokes))
    return JointBandPowers(
        **vars(fit.cmb),
        pairs=pairs,
        pair_values=fit.values,
        pair_model=dict(zip(parts, fit.parts, strict=True)),
        foregrounds=fit.parameters,
        _pair_covariance=fit.covariance,
    )
