"""Band powers of every measured pair, all through the same weights W.

Each pair's C̃ is first brought to the beam for which W was made. That is exact only at the inputs
themselves, so each pair has windows of its own, which are exact.
"""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from gaborcl._estimators.band_powers.filtered_pairs import (
    filter_mismatch,
    relative_amplitudes,
    run_windows,
)
from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import ratio, solve
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import as_matrix, autos
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# Where a beam passes less than this of what the common one does, it tells nothing of the sky.
_LEAST_BEAM = 1e-4
# A bin takes a little from inputs far above it, where undoing a wide beam would blow up the noise
# and all that leaks. So for a bin, no beam counts as less than this of its least within that bin.
_LEAST_OF_BIN = 0.5
# A noise bias that is below this share of its terms has cancelled.
_CANCELLED = 0.4


@dataclass(frozen=True)
class PairWeights:
    """From the pairs' C̃ (patches, pairs, inputs) to their band powers (pairs, bins), in µK².

    For each bin, C̃ is multiplied by `scale` (pairs, bins, inputs). For each patch, `matrix`
    (names × bins, names × inputs) then acts on the pairs of two channels, and `own_matrix` on those
    of one. Last, `bias` (pairs, bins) is subtracted. The crossed spectra of splits have no such
    bias, so the mean C̃ of their noise, `split_noise` (patches, pairs, inputs), is first put back.
    """

    pair_bands: PairBands
    scale: Floats
    matrix: Floats
    own_matrix: Floats
    bias: Floats
    split_noise: Floats | None = None

    @property
    def averaging(self) -> Floats:
        """For one pair of channels, each spectrum's bins as the mean over its orders: (spectra ×
        bins, pairs, bins). That is W times the mean of their C̃.
        """
        shares, bins = self.pair_bands.pairing.shares, self.bias.shape[1]
        each_bin = np.einsum("sp,pb,bc->sbpc", shares, 1 / self.scale[..., 0], np.eye(bins))
        return each_bin.reshape(-1, *self.bias.shape)

    def _by_pair(self, data: Floats) -> Floats:
        return data.reshape(*data.shape[:2], len(self.bias), self.scale.shape[2])

    def with_noise(self, data: Floats) -> Floats:
        """Measured C̃ (sets, patches, pairs × inputs) as all later steps take them: with the noise
        in every channel's own pairs, and with an axis for each of the last two.
        """
        return self._by_pair(data) + (0 if self.split_noise is None else self.split_noise)

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        """What one patch's C̃ (pairs, inputs, k) adds, with the noise in it: (pairs × bins, k)."""
        sets = spectra.shape[-1]
        powers = np.empty((*self.bias.shape, sets), spectra.dtype)
        for (a, b), run in self.pair_bands.pairing.runs.items():
            matrix = _scaled((self.own_matrix if a == b else self.matrix)[patch], self.scale[run])
            data, out = spectra[run].reshape(-1, sets), powers[run].reshape(-1, sets)
            np.matmul(matrix.astype(spectra.dtype), data, out=out)
        return powers.reshape(-1, sets)

    def between(self, patch: int, a: int, b: int, spectra: Floats) -> Floats:
        """What one patch's C̃ between any maps of the channels a and b adds to their band powers:
        (fields, fields, bins, ...) of (fields, fields, inputs, ...).
        """
        two = Pairing(self.pair_bands.pairing.stokes, channels=2, autos=False)
        first, second = two.first, two.second - len(two.stokes)
        scale = self.scale[self.pair_bands.pairing.runs[a, b]]
        # Both orders of a spectrum have one scale if the maps have one beam.
        matrix = _scaled(self.matrix[patch], scale[two.spectrum_of] if a == b else scale)
        found = matrix @ spectra[first, second].reshape(matrix.shape[1], -1)
        powers = np.empty((*spectra.shape[:2], self.bias.shape[1], *spectra.shape[3:]))
        powers[first, second] = found.reshape(len(first), *powers.shape[2:])
        return powers

    def powers(self, data: Floats) -> Floats:
        """Band powers (sets, pairs, bins) of C̃ (sets, patches, pairs × inputs)."""
        total = np.zeros((self.bias.size, len(data)))
        for patch, spectra in enumerate(np.moveaxis(self._by_pair(data), 0, -1)):
            total += self.of_patch(patch, spectra.astype(float))
        return total.T.reshape(-1, *self.bias.shape) - self.bias


def _scaled(matrix: Floats, scale: Floats) -> Floats:
    """A matrix (names × bins, names × inputs) times the scale (names, bins, inputs) of its data."""
    names, bins, inputs = scale.shape
    scaled = matrix.reshape(names, bins, names, inputs) * scale.swapaxes(0, 1)
    return scaled.reshape(matrix.shape)


def _odd_rows(kernel: Kernel, weights: Weights, rows: Floats) -> Floats:
    """W of half the difference between a spectrum's two orders, such as (EB − BE)/2, given the
    `rows` (spectra, bins, patches, spectra, inputs) for their mean.

    No other spectrum of the sky reaches that difference, and BE enters it with the other sign.
    """
    if kernel.swapped is None:
        return rows
    bands, odd = weights.bands, rows.copy()
    link = kernel.links.index((len(rows) - 1, len(rows) - 1))
    response = bands.summed((kernel.values[:, link] - 2 * kernel.swapped) * bands.shapes[-1])
    solved = (weights.precision[:, -1] @ response).reshape(-1, bands.per_spectrum)
    matrix = solve(response.reshape(solved.shape).T @ solved, solved.T)
    reported = matrix[bands.reported[: bands.reported_count]]
    odd[-1, :, :, -1] = reported.reshape(len(reported), len(response), -1)
    return odd


def _crossed_matrix(stokes: str, even: Floats, odd: Floats) -> Floats:
    """`PairWeights.matrix`, from W of the mean of the two orders and of half their difference."""
    two = Pairing(stokes, channels=2, autos=False)
    first_order = np.arange(len(two.pairs)) < len(two.shares)
    # The sign of each pair in that difference, which is zero for TT, EE and BB.
    sign = np.where(first_order, 1, -1) * np.array([p.name[0] != p.name[1] for p in two.pairs])
    halves = two.shares * sign
    matrix = np.einsum("pbqsi,sr->qpbri", even[two.spectrum_of], two.shares)
    matrix += np.einsum("p,pbqsi,sr->qpbri", sign, odd[two.spectrum_of], halves)
    return matrix.reshape(len(matrix), -1, np.prod(matrix.shape[3:]))


def _rows(weights: Weights) -> Floats:
    """W of the reported bands: (spectra, bins, patches, spectra, inputs)."""
    spectra, patches = len(weights.bands.cl), len(weights.level)
    return weights.reported.reshape(spectra, weights.bands.reported_count, patches, spectra, -1)


def _unsigned_sum(rows: Floats, spectrum: int, values: Floats) -> Floats:
    """Σ |W| x over one spectrum's inputs, for `values` x (patches, inputs): (bins,)."""
    return np.tensordot(np.abs(rows[spectrum, :, :, spectrum]), values)


def _unit_sky(weights: Weights, spectrum: int) -> Floats:
    """The `_unsigned_sum` (bins,) of the mean C̃ of a spectrum with 1 µK² in every band."""
    bands, rows = weights.bands, _rows(weights)
    response = weights.response.reshape(*rows.shape[2:], len(bands.cl), bands.per_spectrum)
    return _unsigned_sum(rows, spectrum, response[:, spectrum, :, spectrum].sum(axis=-1))


def leak_into_b(kernel: Kernel, weights: Weights, cl: Floats) -> Floats:
    """What the E of a sky (spectra, lmax + 1) adds to the scatter of B, in µK²: (bins,)."""
    if kernel.stokes == "I":
        return np.zeros(weights.bands.reported_count)
    ee, bb = autos(kernel.stokes)[-2:]
    leaked = kernel.values[:, kernel.links.index((bb, ee))] @ cl[ee]
    return _unsigned_sum(_rows(weights), bb, np.abs(leaked)) / _unit_sky(weights, bb)


def _leaks(kernel: Kernel, weights: Weights) -> Floats:
    """`PairBands.leaks`."""
    own_spectra, rows = autos(kernel.stokes), _rows(weights)
    leaks = np.zeros((len(own_spectra), rows.shape[1], len(own_spectra), kernel.values.shape[-1]))
    for (x, observed), (z, source) in permutations(enumerate(own_spectra), 2):
        leaked = kernel.values[:, kernel.links.index((observed, source))]
        leaks[x, :, z] = (
            _unsigned_sum(rows, observed, leaked) / _unit_sky(weights, observed)[:, None]
        )
    return leaks.clip(min=0)


def _noise_powers(weights: Weights, means: Floats, scale: Floats) -> Floats:
    """The noise that sets each bin's errors, in µK², of the mean C̃ of a channel's noise (patches,
    T E B, inputs) times its `scale` (T E B, bins, inputs): (T E B, bins).

    That is usually the bias W Ñ. But inputs with unlike windows have unlike noise, and W mixes them
    with both signs, so the bias can cancel. Then each input counts by the size of its weight.
    """
    own_spectra, powers = autos(weights.bands.stokes), []
    rows = _rows(weights)[own_spectra][:, :, :, own_spectra] * scale.swapaxes(0, 1)[:, None]
    for component, spectrum in enumerate(own_spectra):
        bias = np.tensordot(rows[component], means, 3)
        uncancelled = _unsigned_sum(rows, component, means[:, component]) / _unit_sky(
            weights, spectrum
        )
        powers.append(np.where(bias > _CANCELLED * uncancelled, bias, uncancelled))
    return np.array(powers)


def _modes(stokes: str, weights: Weights, leaks: Floats | None) -> Floats:
    """(spectra, bins), such that Wick's formula over them gives the errors of M₀."""
    total = weights.expected.reshape(-1, weights.bands.reported_count)
    if leaks is not None:
        total[autos(stokes)] += np.tensordot(leaks, weights.bands.cl[autos(stokes)])
    level = weights.level.reshape(len(weights.level), len(total), -1)[:, autos(stokes)]
    total[autos(stokes)] += _noise_powers(weights, level, np.ones((1, 1, 1)))
    covariance = as_matrix(stokes, total)
    wick = np.einsum("ssb->sb", Pairing(stokes).wick(covariance))
    return wick / weights.guided_errors.reshape(wick.shape) ** 2


def _mismatch(
    kernel: Kernel, rows: Floats, cl: Floats, relative_beams: Floats, corrections: Floats
) -> Floats:
    """`PairBands.mismatch` of one source, (bins, T E B, channels, channels), given its spectra
    (spectra, lmax + 1), the beams over the common one (channels, T E B, lmax + 1) and the factors
    that undo them (channels, T E B, bins, inputs).

    An input ℓ gathers the sky from ℓ′ ≠ ℓ too, where the factor leaves ρ = b_ℓ′ / b_ℓ. So the share
    is Σ K C_ℓ′ (ρ_a − 1)(ρ_b − 1) / Σ K C_ℓ′, in which each input counts by the size of its weight.
    """
    own_spectra, shares = autos(kernel.stokes), []
    for field, spectrum in enumerate(own_spectra):
        gathered = np.zeros(kernel.values[:, 0].shape)
        for link, (observed, source) in enumerate(kernel.links):
            if observed == spectrum and source in own_spectra:
                gathered += np.abs(kernel.values[:, link]) * cl[source]
        # For each input, Σ K C_ℓ′ of 1, of each beam and of each two beams.
        beams = relative_beams[:, field]
        plain, linear = gathered.sum(axis=-1), gathered @ beams.T
        square = np.stack([(one[:, None] * beams) @ beams.T for one in gathered])
        weight, factors = np.abs(rows[spectrum, :, :, spectrum]), corrections[:, field]
        total = np.maximum(np.tensordot(weight, plain), np.finfo(float).tiny)[:, None]
        first = np.einsum("bpi,abi,pia->ba", weight, factors, linear) / total
        second = np.einsum("bpi,abi,cbi,piac->bac", weight, factors, factors, square, optimize=True)
        share = second / total[..., None] - first[:, None] - first[..., None] + 1
        shares.append(share * gathered.any())
    return np.stack(shares, axis=1)


def _corrections(relative_beams: Floats, ells: Ints, bands: Bands) -> Floats:
    """What undoes the beams (channels, T E B, lmax + 1): (channels, T E B, bins, inputs)."""
    in_band = np.minimum.reduceat(relative_beams, bands.edges[:-1], axis=-1)
    in_bin = in_band[..., bands.reported[: bands.reported_count], None]
    least = np.maximum(_LEAST_OF_BIN * in_bin, _LEAST_BEAM)
    return 1 / np.maximum(relative_beams[..., None, ells], least)


def _scale(
    survey: Survey, bands: Bands, corrections: Floats, relative_products: Floats, mixes: bool
) -> Floats:
    """`PairWeights.scale`."""
    if survey.joint:
        return survey.pairing.products(corrections)
    # One factor for a whole bin lets the mean of two orders be W times the mean of their C̃. A
    # filter `mixes` spectra that would have unlike factors, so it has none.
    in_bin = bands.means(relative_products) / bands.means(np.ones(survey.lmax + 1))
    factor = np.ones_like(in_bin) if mixes else 1 / np.maximum(in_bin, _LEAST_BEAM**2)
    return np.repeat(factor[..., None], len(survey.ells), axis=2)


def make_pair_weights(
    survey: Survey,
    common: Survey,
    kernel: Kernel,
    noise_means: Floats,
    weights: Weights,
    filtering: FilterResponse | None = None,
) -> PairWeights:
    """From the kernel and the weights of the survey's `common` one, and the mean C̃ of each
    channel's noise: (patches, channels, spectra, inputs).
    """
    pairing, ells, bands, rows = survey.pairing, survey.ells, weights.bands, _rows(weights)
    # Two crossed maps have the weights of their own product of beams.
    common_product = common.mean_beam_product
    relative_products = ratio(pairing.products(survey.beams), common_product[pairing.spectrum_of])
    relative_beams = np.sqrt(ratio(survey.beams**2, common_product[autos(survey.stokes)]))
    corrections = _corrections(relative_beams, ells, bands)
    mismatch = [_mismatch(kernel, rows, cl, relative_beams, corrections) for cl in survey.source_cl]
    if filtering and survey.joint:
        of_filters = _corrections(relative_amplitudes(survey, common, filtering), ells, bands)
        corrections = corrections * of_filters
    own_means = noise_means[:, :, autos(survey.stokes)].swapaxes(0, 1)
    each_channel = zip(own_means, corrections**2, strict=True)
    levels = np.array([_noise_powers(weights, mean, factor) for mean, factor in each_channel])
    if filtering and survey.joint:
        for share, cl in zip(mismatch, survey.source_cl, strict=True):
            share += filter_mismatch(common, filtering, rows, cl, of_filters, levels)
    scale = _scale(survey, bands, corrections, relative_products, filtering is not None)
    crossed = _crossed_matrix(survey.stokes, rows, _odd_rows(kernel, weights, rows))
    own = weights.reported.swapaxes(0, 1)
    windows: list[Floats] = []
    for (a, b), run in pairing.runs.items():
        if filtering:
            matrices = np.array([_scaled(x, scale[run]) for x in (own if a == b else crossed)])
            windows.extend(run_windows(survey, filtering, a, b, matrices))
            continue
        # With no filter, a band takes only spectra that have the same two beams as its own.
        each = zip(pairing.spectrum_of[run], scale[run], relative_products[run], strict=True)
        for spectrum, factor, beam_product in each:
            windows.append(kernel.through(rows[spectrum] * factor[:, None, None]) * beam_product)
    leaks = _leaks(kernel, weights) if filtering else None
    pair_bands = PairBands(
        pairing,
        bands,
        np.array(windows),
        levels.reshape(-1, bands.reported_count),
        _modes(survey.stokes, weights, leaks),
        np.array(mismatch),
        survey.omitted_multipoles,
        leaks,
        survey.split_excess if survey.has_splits else None,
    )
    unbiased = PairWeights(pair_bands, scale, crossed, own, np.zeros(scale.shape[:2]))
    noise = np.array([pairing.noise_bias(mean) for mean in noise_means])
    (bias,) = unbiased.powers(noise[None])
    has_splits = [bool(survey.channels[pair.first].splits) for pair in pairing.pairs]
    split_noise = noise * np.c_[has_splits] if survey.has_splits else None
    return replace(unbiased, bias=bias, split_noise=split_noise)
