"""Every pair's band powers as they are reported, for the configured sky or for a map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.results.fit import GlsFit
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


@dataclass(frozen=True)
class PairResult:
    """`values` (pairs, bins) are D in µK² without the noise, and `parts` (parts, pairs, bins) sum
    to their model: the CMB, and then the foregrounds. `sky` is the C_ℓ between the channels that
    stands behind what one spectrum leaks into another: (channels, channels, spectra, lmax + 1).
    """

    pair_bands: PairBands
    values: Floats
    covariance: PairCovariance
    parts: Floats
    sky: Floats

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance.variances)

    @property
    def windows(self) -> Floats:
        """On the D_ℓ between each pair's channels: (pairs, bins, spectra, lmax + 1)."""
        on_cl = self.pair_bands.windows
        on_dl = self.pair_bands.reported_windows(np.concatenate(on_cl))
        return on_dl.reshape(*on_cl.shape[:3], -1)

    @cached_property
    def leakage(self) -> Floats:
        """What the other spectra of the `sky` add to each pair's band powers: (pairs, bins)."""
        pairing, windows = self.pair_bands.pairing, self.pair_bands.windows
        first, second, _ = zip(*pairing.pairs, strict=True)
        by_spectrum = np.einsum("pbsl,psl->psb", windows, self.sky[first, second])
        by_spectrum[np.arange(len(by_spectrum)), pairing.spectrum_of] = 0
        return by_spectrum.sum(axis=1)


def fitted_foregrounds(survey: Survey, fit: GlsFit) -> Floats:
    """Their C_ℓ between the channels: (channels, channels, spectra, lmax + 1)."""
    if not fit.foregrounds.components:
        return survey.foreground_spectra
    return fit.foregrounds.parts(survey.stokes, survey.passbands, survey.lmax).sum(axis=0)


def pair_result(survey: Survey, pair_bands: PairBands, fit: GlsFit) -> PairResult:
    sky = survey.cl + fitted_foregrounds(survey, fit)
    return PairResult(pair_bands, fit.values, fit.covariance, fit.parts, sky)
