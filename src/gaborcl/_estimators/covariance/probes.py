"""The true covariance of `gls`, from probes: the band powers between simulated maps.

Two other sources can take the place of some of its parts: W M Wᵀ where a disc's M is exact, and the
noise's own simulations.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaborcl._estimators.average.fit import AverageFit
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.band_powers.weights import Weights, inflation
from gaborcl._estimators.covariance.correlations import chance_in_correlations, smoothed_correlation
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.covariance.goals import AllRows, LowRows
from gaborcl._estimators.covariance.goodness_skies import are_mixed, drawn_spectra, mixed_spectra
from gaborcl._estimators.covariance.low_bins import low_bins
from gaborcl._estimators.covariance.noise_part import NoisePart, noise_part
from gaborcl._estimators.covariance.pair_blocks import PairBlocks
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.covariance.sharing import Sharing
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._moments.filtered.response import FilterResponse
from gaborcl._moments.linalg import outer, ratio, unit_diagonal
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.probe_maps import ProbeMaps
from gaborcl._moments.probe_run import ACCURACY, run_probes
from gaborcl._simulation.simulate import Simulator
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class Options:
    """Errors are found to the fraction `accuracy`. With `independent`, the terms between patches
    are left out. Unless probes are `shared`, each bin has only its own. `filtering` is the response
    to any filters.
    """

    accuracy: float = ACCURACY
    independent: bool = False
    shared: bool = True
    filtering: FilterResponse | None = None


@dataclass(frozen=True)
class _Found:
    """The CMB's `parts` (3, bins, bins) and the pairs' `blocks` in µK⁴; the `uncertainty` of the
    CMB's variances, as a variance; the `counts` of skies and noises (2, bins); and the C̃ of any
    `skies` that calibrate χ².
    """

    parts: Floats
    blocks: Floats
    uncertainty: Floats
    counts: Ints
    skies: Floats | None = None


def _with_total(parts: Floats, total: Floats, bands: Ints) -> Floats:
    """The parts (3, bins, bins), changed as little as gives some `bands` this `total`."""
    change, own = np.eye(parts.shape[1]), np.ix_(bands, bands)
    change[own] = inflation(total, parts.sum(axis=0)[own])
    return change @ parts @ change.T


def _smoothed(parts: Floats, pairs: Floats, weights: Weights) -> Floats:
    """Parts that so many `pairs` have measured, with less chance in their correlations."""
    variances = np.einsum("pbb->pb", parts)
    measured, sigma = unit_diagonal(parts.sum(axis=0))
    chance = chance_in_correlations(variances, pairs)
    guided = unit_diagonal(weights.guided)[0]
    smoothed = smoothed_correlation(measured, guided, chance, len(weights.bands.cl))
    if smoothed is measured:
        return parts
    return _with_total(parts, smoothed * outer(sigma), np.arange(len(sigma)))


def _goal(
    simulator: Simulator,
    weights: Weights,
    readout: BandReadout,
    known: NoisePart | None,
    options: Options,
) -> AllRows:
    survey, (sky_mean, noise_mean) = simulator.survey, readout.means
    # The guide holds the chance of any noise simulations, so bins share nothing through it.
    is_shared = options.shared and known is None
    return AllRows(
        survey.stokes,
        readout,
        PairBlocks(readout, survey.pairing, independent=not any(simulator.stored_noise)),
        # A filtered sky's mean is known no better than these skies would tell it.
        (None if options.filtering else sky_mean, None if known else noise_mean),
        options.accuracy,
        sharing=Sharing(survey, weights) if is_shared else None,
        low=low_bins(simulator, weights) if is_shared else None,
        noise_variance=known.variances / readout.sigma**2 if known else None,
        independent=options.independent,
    )


def _probed(
    simulator: Simulator, weights: Weights, readout: BandReadout, goal: AllRows, noise_maps: int
) -> _Found:
    """What the probes give. Any noise part that is known otherwise is left out."""
    cmb, low = readout.cmb_rows, goal.low
    maps = ProbeMaps(simulator, readout, noise_maps=noise_maps, independent=goal.independent)
    first = run_probes(maps, goal, followed=low is not None)
    (parts, blocks), measured = first.summary, first.measured
    counts, skies = first.counts[:, None].repeat(len(cmb), axis=1), None
    if goal.sharing is not None:
        parts = _smoothed(parts, first.pairs, weights)
    if are_mixed(maps.values) and not simulator.survey.joint:
        skies = mixed_spectra(simulator, readout.pair_weights, maps)
    if low is not None and goal.leaves_low_bins_rough(measured):
        maps = low.maps(simulator, maps, independent=goal.independent)
        low_goal = LowRows(low, goal, measured)
        second = run_probes(maps, low_goal)
        parts = _with_total(parts, second.summary[0].sum(axis=0), low.bands)
        measured = low_goal.among_all(second.measured)
        counts[:, low.bands] = second.counts[:, None]
    variances, uncertainty = goal.shared(measured)
    parts = parts * outer(np.sqrt(ratio(variances, measured.variances)[cmb]))
    uncertainty = (uncertainty * readout.sigma**4)[cmb]
    return _Found(readout.in_units(parts), blocks, uncertainty, counts, skies)


def _of_mean(readout: BandReadout, doubts: dict[int, Floats]) -> tuple[Floats, Floats]:
    """What the uncertainty of the mean C̃ adds to the parts and to the blocks. By the part that they
    join, `doubts` are as those of a `FilterResponse`.
    """
    cmb = readout.cmb_rows
    parts, blocks = np.zeros((3, len(cmb), len(cmb))), readout.no_blocks()
    for part, samples in doubts.items():
        if not len(samples):
            continue
        by_patch = np.moveaxis(samples, 0, -1).astype(float)
        rows = np.sum([readout.of_patch(patch, x) for patch, x in enumerate(by_patch)], axis=0)
        parts[part] = readout.in_units(rows[cmb] @ rows[cmb].T)
        blocks += readout.blocks(rows.__getitem__)
    return parts, blocks


def _with_goodness(
    covariance: Covariance, weights: Weights, readout: BandReadout, skies: Floats
) -> Covariance:
    """With the distribution of χ² that some `skies` show."""
    unscaled = replace(covariance, goodness=Goodness(weights.dof, 1, 1, 1, 0, 1))
    fit = AverageFit(weights, readout.pair_weights, unscaled)
    chi2 = fit.fits(readout.pair_weights.powers(skies), skies).chi2
    return replace(covariance, goodness=Goodness.of(chi2, weights.dof))


def make_covariance(
    simulator: Simulator,
    weights: Weights,
    noise: NoiseMoments,
    readout: BandReadout,
    options: Options,
) -> Covariance:
    """That of the readout's rows, for the configured sky."""
    survey, noise_maps = simulator.survey, simulator.noise_maps(noise.simulations)
    bins, known, filtering = len(readout.cmb_rows), None, options.filtering
    if noise.simulations:
        known = noise_part(survey, weights, noise, readout, independent=options.independent)
        known.warn(weights.bands)
    # The disc's formula knows only one pair of channels.
    exact = None if survey.joint else weights.exact
    found = _Found(np.zeros(0), readout.no_blocks(), np.zeros(bins), np.zeros((2, bins), int))
    if exact is None or len(readout.pair_rows):
        goal = _goal(simulator, weights, readout, known, options)
        probed = _probed(simulator, weights, readout, goal, noise_maps)
        of_pairs = replace(found, blocks=probed.blocks, skies=probed.skies)
        found = probed if exact is None else of_pairs
    parts, blocks, uncertainty, of_mean = found.parts, found.blocks, found.uncertainty, None
    if exact is not None:
        parts = exact * np.array([1, 1, survey.split_excess[0]])[:, None, None]
    if known is not None:
        parts[2] = known.covariance
        blocks, uncertainty = blocks + known.blocks, uncertainty + known.uncertainty
    if filtering is not None:
        doubts = {0: filtering.sky_doubts} | ({} if known else {2: filtering.noise_doubts})
        more_parts, more_blocks = _of_mean(readout, doubts)
        parts, blocks = parts + more_parts, blocks + more_blocks
        of_mean = np.einsum("pbb->b", more_parts)
    parts = (parts + parts.mT) / 2
    # An error is known twice as well as its variance.
    reached = np.sqrt(uncertainty) / (2 * np.einsum("pbb->b", parts))
    pairs = PairCovariance(blocks).made_definite() if blocks.size else None
    covariance = Covariance(parts, pairs, reached, found.counts, None, of_mean)
    if survey.joint:
        # Each joint fit calibrates its own χ².
        return covariance
    skies = found.skies
    if skies is None:
        skies = drawn_spectra(simulator, readout.pair_weights, noise_maps)
    return _with_goodness(covariance, weights, readout, skies)
