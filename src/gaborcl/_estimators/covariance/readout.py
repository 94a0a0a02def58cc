"""The band powers whose covariance is wanted, as a linear map from the pairs' pseudo-spectra."""

from collections.abc import Callable
from copy import copy

import numpy as np

from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._moments.linalg import outer, unit_diagonal
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# Bins that M₀ correlates by less than this count as independent. Far more elements would each add
# their chance, and a fit with the inverse would quote errors that are too small.
_NEGLIGIBLE_CORRELATION = 0.02


def reach_in_bins(weights: Weights) -> int:
    """The largest distance between two bins that are correlated."""
    correlation = unit_diagonal(weights.guided)[0]
    bins = weights.bands.reported_count
    place = np.arange(len(correlation)) % bins
    distance = np.abs(place[:, None] - place)
    return min(max(int(distance[np.abs(correlation) > _NEGLIGIBLE_CORRELATION].max()), 1), bins - 1)


def listed_pairs(pairs: int, spectra: int, *, joint: bool) -> int:
    """How many pairs have rows of their own: all, unless they are the CMB's spectra themselves."""
    return pairs if joint or pairs > spectra else 0


class PlainReadout:
    """Rows of W (bands, patches, spectra × inputs), as they act on each measured pair's C̃."""

    def __init__(self, pairing: Pairing, rows: Floats) -> None:
        by_spectrum = rows.reshape(*rows.shape[:2], len(pairing.shares), -1)
        by_pair = pairing.shares.T @ by_spectrum
        self.count = len(rows)
        self._rows = by_pair.reshape(*rows.shape[:2], -1).swapaxes(0, 1).astype(np.float32, "C")

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        return self._rows[patch] @ spectra.reshape(-1, spectra.shape[-1])


class BandReadout:
    """Its rows are the CMB's bins, `cmb_rows`, and then any `pair_rows` (pairs, bins). Each is in
    units of its rough error `sigma`, which suits single precision.

    `to_cmb` (CMB bins, pairs, bins) takes the pairs' band powers to the CMB's. `means` are those of
    the CMB's rows for the sky, and for the noise.
    """

    def __init__(
        self, survey: Survey, weights: Weights, pair_weights: PairWeights, to_cmb: Floats
    ) -> None:
        pair_bands, pairing, bins = pair_weights.pair_bands, survey.pairing, to_cmb.shape[2]
        sky, cmb_sigma = pair_bands.expected(survey.sky_spectra), weights.guided_errors
        levels = np.abs(pair_bands.noise) + np.abs(sky).max(axis=0) * 1e-6
        levels += np.abs(weights.expected).reshape(-1, bins).max(axis=0)
        listed = listed_pairs(len(pairing.pairs), len(survey.spectra), joint=survey.joint)
        pair_sigma = np.sqrt(levels[pairing.first] * levels[pairing.second])[:listed]
        self.sigma = np.concatenate([cmb_sigma, pair_sigma.ravel()])
        self.count, self.reach = len(self.sigma), reach_in_bins(weights)
        self.cmb_rows = np.arange(len(to_cmb))
        self.pair_rows = np.arange(len(to_cmb), self.count).reshape(listed, bins)
        noise = pair_weights.bias * np.sqrt(survey.split_excess)[:, None]
        self.means = [np.tensordot(to_cmb, x) / cmb_sigma for x in (sky, noise)]
        self.pair_weights, self._first_patch = pair_weights, 0
        self._to_cmb = to_cmb.reshape(len(to_cmb), -1).astype(np.float32)

    def from_patch(self, first: int) -> "BandReadout":
        """The same, with the patches numbered from this one."""
        shifted = copy(self)
        shifted._first_patch = first
        return shifted

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        pairs = self.pair_weights.of_patch(self._first_patch + patch, spectra)
        powers = np.concatenate([self._to_cmb @ pairs, pairs[: self.pair_rows.size]])
        powers /= self.sigma.astype(powers.dtype)[:, None]
        return powers

    def in_units(self, covariance: Floats) -> Floats:
        """A covariance (..., bins, bins) of the CMB's rows, in µK⁴."""
        return covariance * outer(self.sigma[self.cmb_rows])

    def no_blocks(self, pairs: Ints | slice = slice(None)) -> Floats:
        """Zeros in the shape of `blocks`."""
        count, bins = self.pair_rows[pairs].shape
        return np.zeros((self.reach + 1, bins, count, count))

    def blocks(
        self, samples: Callable[[Ints], Floats], pairs: Ints | slice = slice(None)
    ) -> Floats:
        """`PairCovariance.blocks` in µK⁴, of all the `pairs` or of some, from the `samples` of
        their rows in one bin: vectors whose dot products are their covariance.
        """
        blocks = self.no_blocks(pairs)
        recent: list[Floats] = []
        for b in reversed(range(blocks.shape[1] if blocks.size else 0)):
            rows = self.pair_rows[pairs, b]
            recent = [samples(rows) * self.sigma[rows, None], *recent[: self.reach]]
            for k, later in enumerate(recent):
                blocks[k, b] = recent[0] @ later.T
        return blocks
