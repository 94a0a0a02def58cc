"""The equal splits whose mean cross-spectrum scatters like a fit to many pairs of channels.

The likelihood knows one map, and the cross-spectra of n maps. A fit that leaves out the
auto-spectra is less skewed than one map of the same errors, so it is given to it as splits.
"""

import numpy as np

from gaborcl._moments.linalg import ratio
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats

# More splits than this are as skewed as one map.
_MOST_SPLITS = 16


def noise_skewness(pairing: Pairing, matrix: Floats, unwanted: Floats) -> Floats:
    """tr(QN)³ / [tr(QN)²]^1.5 of each CMB bin, which is 1 for an auto-spectrum.

    Q is the bin's row of `matrix` (CMB bins, pairs, bins), as a form on the components in its own
    range of ℓ. N is all of their power that is not CMB: `unwanted` (bins, components, components).
    """
    rows = np.arange(len(matrix))
    own = rows % matrix.shape[2]
    form = np.zeros((len(rows), pairing.components, pairing.components))
    form[:, pairing.first, pairing.second] = matrix[rows, :, own]
    product = (form + form.mT) @ unwanted[own]
    square = product @ product
    second, third = np.einsum("bii->b", square), np.einsum("bij,bji->b", square, product)
    return ratio(third, np.abs(second) ** 1.5)


def noise_by_split(signal: Floats, noise: Floats, skewness: Floats) -> Floats:
    """Each split's noise (splits, bins), given the `noise` of one map with the same errors.

    For n splits the `skewness` is (n − 2)/√(n(n − 1)). One n must serve all the bins, and those
    count most in which the noise matters most. Their mean has the noise N for which
    (S + N)² + N²/(n − 1) = (S + `noise`)².
    """
    # TE, TB and EB have no noise, and no say.
    noisy = noise > 0
    if not noisy.any():
        return noise[None]
    sky, one_map = np.maximum(signal[noisy], 0), noise[noisy]
    typical = np.average(skewness[noisy], weights=(one_map / (sky + one_map)) ** 3)
    counts = np.arange(2, _MOST_SPLITS + 2)
    misfit = (counts - 2) / np.sqrt(counts * (counts - 1)) - typical
    splits = int(counts[np.abs(misfit).argmin()])
    if splits > _MOST_SPLITS:
        return noise[None]
    excess = one_map * (2 * sky + one_map)
    of_mean = excess / (sky + np.sqrt(sky**2 + excess * splits / (splits - 1)))
    by_split = np.zeros((splits, len(noise)))
    by_split[:, noisy] = splits * of_mean
    return by_split
