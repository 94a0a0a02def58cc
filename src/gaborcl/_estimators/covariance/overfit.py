"""How much better the weights do on the kept noise maps that chose them than on any others.

M₀ holds those maps' chance, and the weights avoid whatever is large in them. To first order,
weights chosen on n maps have the variance V(1 − a/n) on those maps, and V(1 + a/n) on new ones.
Weights that are chosen again on only m of the maps show both, so they give a.
"""

from itertools import combinations

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights, least_squares
from gaborcl._estimators.covariance.readout import PlainReadout
from gaborcl._moments.between_maps import powers_between
from gaborcl._moments.guide import floored
from gaborcl._moments.linalg import ratio
from gaborcl._moments.noise import NoiseMaps, NoiseMoments
from gaborcl._moments.simulated_noise import covariance_between_maps
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats

# The maps are dealt into groups, and every two groups are left out in turn.
_GROUPS = 6
# These give a well enough, since its effect falls as 1/n.
_MOST_MAPS = 48


def _mean_square(pairing: Pairing, maps: NoiseMaps, readout: PlainReadout) -> Floats:
    """⟨x_b(i, j)²⟩ over the maps i ≠ j, which is half of each band's variance: (bands,)."""
    powers = powers_between(pairing, maps.ends, [maps.coefficients], readout)
    first, second = np.triu_indices(len(maps.coefficients), 1)
    return np.mean(powers[:, first, second].astype(float) ** 2, axis=1)


def overfit(pairing: Pairing, weights: Weights, noise: NoiseMoments) -> Floats:
    """2a/n: the logarithm of each reported bin's noise variance on new maps, over that on the
    kept ones: (bins,).
    """
    assert noise.maps is not None
    maps, ends = noise.maps.coefficients[:_MOST_MAPS], noise.maps.ends
    group = np.arange(len(maps)) % _GROUPS
    without_noise = weights.guide - noise.covariance
    sigma = weights.guided_errors[:, None, None]
    on_kept, on_left_out, kept_counts = [], [], []
    for groups in combinations(range(_GROUPS), 2):
        is_left_out = np.isin(group, groups)
        kept, left_out = NoiseMaps(maps[~is_left_out], ends), NoiseMaps(maps[is_left_out], ends)
        precision = floored(without_noise + covariance_between_maps(pairing, kept), -1)
        rows = least_squares(precision, weights.response)[weights.bands.reported]
        readout = PlainReadout(pairing, rows / sigma)
        on_kept.append(_mean_square(pairing, kept, readout))
        on_left_out.append(_mean_square(pairing, left_out, readout))
        kept_counts.append(len(kept.coefficients))
    gap = np.log(ratio(np.sum(on_left_out, axis=0), np.sum(on_kept, axis=0)))
    # One bin's gap is rough, and errors that are too small do the greater harm.
    gap = np.maximum(gap, max(gap.mean(), 0))
    return gap * np.mean(kept_counts) / len(noise.maps.coefficients)
