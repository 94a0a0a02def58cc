"""Every pair's band powers as they are reported, for the configured sky or for a map."""

from dataclasses import dataclass, replace

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands, PairCovariance
from gaborcl._estimators.joint.result import JointResult
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._moments.linalg import outer, ratio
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

    @property
    def leakage(self) -> Floats:
        """What the other spectra of the `sky` add to each pair's band powers: (pairs, bins)."""
        pairing, windows = self.pair_bands.pairing, self.pair_bands.windows
        first, second, _ = zip(*pairing.pairs, strict=True)
        by_spectrum = np.einsum("pbsl,psl->psb", windows, self.sky[first, second])
        by_spectrum[np.arange(len(by_spectrum)), pairing.spectrum_of] = 0
        return by_spectrum.sum(axis=1)


def of_joint_fit(
    survey: Survey, pair_bands: PairBands, fit: JointResult, values: Floats | None = None
) -> PairResult:
    """With the model and covariance of a fit. Without `values`, the model stands for them."""
    sky = survey.sky_spectra
    if fit.foregrounds.components:
        fitted = fit.foregrounds.parts(survey.stokes, survey.passbands, survey.lmax)
        sky = survey.cl + fitted.sum(axis=0)
    values = fit.parts.sum(axis=0) if values is None else values
    return PairResult(pair_bands, values, fit.covariance, fit.parts, sky)


def of_one_pair(
    survey: Survey,
    pair_bands: PairBands,
    covariance: PairCovariance,
    mean: BandPowers,
    values: Floats | None = None,
) -> PairResult:
    """For one channel or two crossed ones, whose reported result is the `mean` of the two orders.

    The covariance is scaled to give that mean its errors, which follow a map's own power.
    """
    pairing = pair_bands.pairing
    unscaled = np.sqrt(covariance.sandwich(pair_bands.averaging).diagonal())
    scale = ratio(mean.errors, unscaled).reshape(len(pairing.shares), -1)[pairing.spectrum_of].T
    blocks = covariance.blocks.copy()
    for k, row in enumerate(blocks):
        row[: len(scale) - k] *= outer(scale[: len(scale) - k], scale[k:])
    expected = pair_bands.expected(survey.cl)
    values = expected if values is None else values
    covariance = replace(covariance, blocks=blocks)
    return PairResult(pair_bands, values, covariance, expected[None], survey.sky_spectra)


def each_order(spectra: PairResult, mean: BandPowers) -> BandPowers:
    """Two crossed maps' result, with ET, BT and BE after the spectra of their `mean`. The windows
    have a block for each order.
    """
    pairing, (pairs, bins) = spectra.pair_bands.pairing, spectra.values.shape
    count, measured = len(pairing.shares), spectra.windows
    windows = np.zeros((pairs, bins, pairs, measured.shape[-1]))
    for pair, own in enumerate(pairing.spectrum_of):
        blocks = np.where(np.arange(count) == own, pair, np.arange(count))
        windows[pair][:, blocks] = measured[pair]
    rows = (bins * pairing.spectrum_of[:, None] + np.arange(bins)).ravel()
    return replace(
        mean,
        lmin=mean.lmin[rows],
        lmax=mean.lmax[rows],
        spectrum=np.repeat([pair.name for pair in pairing.pairs], bins),
        values=spectra.values.ravel(),
        covariance=spectra.covariance.dense(),
        windows=windows.reshape(pairs * bins, -1),
        expected=spectra.parts.sum(axis=0).ravel(),
        noise=mean.noise[rows],
        noise_by_map=mean.noise_by_map[:, rows],
    )
