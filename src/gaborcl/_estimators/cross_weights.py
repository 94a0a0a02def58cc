"""Band powers of every measured pair, all through the same weights W.

Each pair's C̃ is first brought to the beam for which W was made. That is exact only at the inputs
themselves, so each pair has windows of its own, which are exact.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaborcl._estimators.pair_bands import PairBands
from gaborcl._estimators.weights import Weights
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import ratio, solve
from gaborcl._moments.noise import NoiseMoments, noise_means
from gaborcl._survey.combined import combined
from gaborcl._survey.fields import as_matrix, autos, links
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# Where two beams pass less than this of what the sharpest do, their pair tells nothing of the sky.
_LEAST_TRANSFER = 1e-8
# A noise bias that is below this share of its terms has cancelled.
_CANCELLED = 0.4


@dataclass(frozen=True)
class CrossWeights:
    """From the pairs' C̃ (patches, pairs, inputs) to their band powers (pairs, bins), in µK².

    C̃ is multiplied by `scale` (pairs, inputs). For each patch, `matrix` (names × bins, names ×
    inputs) then acts on the pairs of two channels, and the rows and columns of `own_matrix` on
    those of one. Last, `bias` (pairs, bins) is subtracted.
    """

    pair_bands: PairBands
    scale: Floats
    matrix: Floats
    own_matrix: Floats
    bias: Floats

    @property
    def count(self) -> int:
        return int(self.bias.size)

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        """What one patch's C̃ (pairs, inputs, k) adds, with the noise in it: (pairs × bins, k)."""
        pairing, bins = self.pair_bands.pairing, self.bias.shape[1]
        scaled = spectra * self.scale[..., None].astype(spectra.dtype)
        powers = np.empty((len(spectra) * bins, spectra.shape[-1]), spectra.dtype)
        same_channel, crossed = (
            x[patch].astype(spectra.dtype) for x in (self.own_matrix, self.matrix)
        )
        first = 0
        for a, b in pairing.channel_pairs:
            matrix = same_channel if a == b else crossed
            stop = first + len(matrix) // bins
            data = scaled[first:stop].reshape(-1, spectra.shape[-1])
            np.matmul(matrix, data, out=powers[first * bins : stop * bins])
            first = stop
        return powers

    def powers(self, data: Floats) -> Floats:
        """Band powers (sets, pairs, bins) of C̃ (sets, patches, pairs, inputs)."""
        by_patch = np.moveaxis(np.asarray(data, float), 0, -1)
        total = np.sum([self.of_patch(patch, x) for patch, x in enumerate(by_patch)], axis=0)
        return np.asarray(total.T.reshape(-1, *self.bias.shape) - self.bias)


def _odd_rows(kernel: Kernel, weights: Weights, rows: Floats) -> Floats:
    """W of half the difference between a spectrum's two orders, such as (EB − BE)/2, given the
    `rows` (spectra, bins, patches, spectra, inputs) for their mean.

    No other spectrum of the sky reaches that difference, and BE enters it with the other sign.
    """
    if kernel.swapped is None:
        return rows
    bands, odd = weights.bands, rows.copy()
    link = links(kernel.stokes).index((len(rows) - 1, len(rows) - 1))
    response = bands.summed((kernel.values[:, link] - 2 * kernel.swapped) * bands.shapes[-1])
    solved = (weights.precision[:, -1] @ response).reshape(-1, bands.per_spectrum)
    matrix = solve(response.reshape(solved.shape).T @ solved, solved.T)
    reported = matrix[bands.reported[: bands.reported_count]]
    odd[-1, :, :, -1] = reported.reshape(len(reported), len(response), -1)
    return odd


def _crossed_matrix(stokes: str, even: Floats, odd: Floats) -> Floats:
    """`CrossWeights.matrix`, from W of the mean of the two orders and of half their difference."""
    two = Pairing(stokes, channels=2, autos=False)
    first_order = np.arange(len(two.pairs)) < len(two.shares)
    # The sign of each pair in that difference, which is zero for TT, EE and BB.
    sign = np.where(first_order, 1, -1) * np.array([p.name[0] != p.name[1] for p in two.pairs])
    halves = two.shares * sign
    matrix = np.einsum("pbqsi,sr->qpbri", even[two.spectrum_of], two.shares)
    matrix += np.einsum("p,pbqsi,sr->qpbri", sign, odd[two.spectrum_of], halves)
    return np.asarray(matrix.reshape(len(matrix), -1, np.prod(matrix.shape[3:])))


def _rows(weights: Weights) -> Floats:
    """W of the reported bands: (spectra, bins, patches, spectra, inputs)."""
    spectra, patches = len(weights.bands.cl), len(weights.level)
    return weights.reported.reshape(spectra, weights.bands.reported_count, patches, spectra, -1)


def _unsigned_sum(rows: Floats, spectrum: int, values: Floats) -> Floats:
    """Σ |W| x over one spectrum's inputs, for `values` x (patches, inputs): (bins,)."""
    return np.tensordot(np.abs(rows[spectrum, :, :, spectrum]), values)


def _noise_powers(weights: Weights, means: Floats) -> Floats:
    """The noise that sets each bin's errors, in µK², of the mean C̃ of a channel's noise (patches,
    T E B, inputs): (T E B, bins).

    That is usually the bias W Ñ. But inputs with unlike windows have unlike noise, and W mixes them
    with both signs, so the bias can cancel. Then each input counts by the size of its weight.
    """
    bands, rows, powers = weights.bands, _rows(weights), []
    shape = rows.shape[2:]
    response = weights.response.reshape(*shape, len(bands.cl), bands.per_spectrum).sum(axis=-1)
    for component, spectrum in enumerate(autos(bands.stokes)):
        bias = np.tensordot(rows[spectrum][:, :, autos(bands.stokes)], means, 3)
        unit_sky = _unsigned_sum(rows, spectrum, response[:, spectrum, :, spectrum])
        uncancelled = _unsigned_sum(rows, spectrum, means[:, component]) / unit_sky
        powers.append(np.where(bias > _CANCELLED * uncancelled, bias, uncancelled))
    return np.array(powers)


def _modes(stokes: str, weights: Weights) -> Floats:
    """(spectra, bins), such that Wick's formula over them gives the errors of M₀."""
    total = weights.expected.reshape(-1, weights.bands.reported_count)
    level = weights.level.reshape(len(weights.level), len(total), -1)[:, autos(stokes)]
    total[autos(stokes)] += _noise_powers(weights, level)
    covariance = as_matrix(stokes, total)
    wick = np.einsum("ssb->sb", Pairing(stokes).wick(covariance))
    return np.asarray(wick / weights.guided_errors.reshape(wick.shape) ** 2)


def _mismatch(
    kernel: Kernel, rows: Floats, skies: Floats, relative_beams: Floats, corrections: Floats
) -> Floats:
    """`PairBands.mismatch` of one channel, (T E B, bins), given its sky (spectra, lmax + 1), its
    beams over the common one (T E B, lmax + 1) and the factors that undo them (T E B, inputs).

    An input ℓ gathers the sky from ℓ′ ≠ ℓ too, where the factor leaves ρ = b_ℓ′ / b_ℓ. So the share
    is Σ K C_ℓ′ (ρ − 1)² / Σ K C_ℓ′, in which each input counts by the size of its weight.
    """
    own_spectra, shares = autos(kernel.stokes), []
    for spectrum, beam, correction in zip(own_spectra, relative_beams, corrections, strict=True):
        gathered = np.zeros(kernel.values[:, 0].shape)
        for link, (observed, source) in enumerate(links(kernel.stokes)):
            if observed == spectrum and source in own_spectra:
                gathered += np.abs(kernel.values[:, link]) * skies[source]
        unshared = gathered * (np.outer(correction, beam) - 1) ** 2
        parts = (_unsigned_sum(rows, spectrum, x.sum(axis=-1)) for x in (unshared, gathered))
        shares.append(ratio(*parts))
    return np.array(shares)


def make_cross_weights(
    survey: Survey, kernel: Kernel, noise: NoiseMoments, weights: Weights
) -> CrossWeights:
    """For a survey of several channels, given the moments and weights of its `combined` one."""
    pairing = survey.pairing
    spectra = len(survey.spectra)
    ells = survey.ells
    bins, reference = weights.bands.reported_count, combined(survey).transfer
    rows = _rows(weights)

    def relative(transfer: Floats, spectrum: Floats | list[int]) -> Floats:
        return ratio(transfer, reference[spectrum])

    def scale_of(transfer: Floats) -> Floats:
        return np.asarray(1 / np.maximum(transfer[..., ells], _LEAST_TRANSFER))

    transfers = relative(pairing.products(survey.beams), pairing.spectrum_of)
    scale = scale_of(transfers)
    # A band takes only inputs and spectra that have the same two beams as its own.
    windows = np.array(
        [
            kernel.through(rows[spectrum] * factor) * transfer
            for spectrum, factor, transfer in zip(
                pairing.spectrum_of, scale, transfers, strict=True
            )
        ]
    )
    if survey.joint:
        means = noise_means(survey)
    elif pairing.autos:
        means = noise.mean[:, None]
    else:
        # Simulated noise has no formula, and two crossed channels need only its level.
        means = np.zeros((len(survey.patches), len(survey.channels), spectra, len(ells)))
        means[:, :, autos(survey.stokes)] = noise.power
    auto_rows = autos(survey.stokes)
    own_transfers = relative(survey.beams**2, auto_rows)
    own_scale = scale_of(own_transfers)
    scaled_means = means[:, :, auto_rows] * own_scale
    levels = np.array([_noise_powers(weights, mean) for mean in scaled_means.swapaxes(0, 1)])
    skies = survey.sky_spectra
    mismatch = [
        _mismatch(kernel, rows, skies[a, a], np.sqrt(transfer), np.sqrt(own_scale[a]))
        for a, transfer in enumerate(own_transfers)
    ]
    unbiased = CrossWeights(
        PairBands(
            pairing,
            weights.bands,
            windows,
            levels.reshape(-1, bins),
            _modes(survey.stokes, weights),
            np.concatenate(mismatch),
            survey.omitted_multipoles,
        ),
        scale,
        _crossed_matrix(survey.stokes, rows, _odd_rows(kernel, weights, rows)),
        weights.reported.swapaxes(0, 1),
        np.zeros((len(pairing.pairs), bins)),
    )
    (bias,) = unbiased.powers(np.array([[pairing.noise_bias(mean) for mean in means]]))
    return replace(unbiased, bias=bias)
