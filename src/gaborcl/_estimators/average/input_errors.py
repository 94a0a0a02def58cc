"""What the weights of `gls` say of how its errors depend on the sky, input by input."""

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.results.errors import SmoothSky
from gaborcl._moments.linalg import ratio
from gaborcl._survey.fields import autos, geometric_means
from gaborcl._types import Floats


def signal_share(weights: Weights) -> Floats:
    """How much of each bin's signal term comes from each band of the sky: (bins, bands).

    An input's signal counts in a bin's error as its weight times that signal, squared.
    """
    sizes = np.abs(weights.by_band)
    share = np.tensordot(weights.reported**2 * sizes.sum(axis=-1), sizes)
    return share / np.maximum(share.sum(axis=1, keepdims=True), 1e-300)


def input_signal(weights: Weights, sky: SmoothSky) -> Floats:
    """The mean C̃ of each sky, without noise: (patches, data, sets)."""
    return weights.by_band @ sky.factors.T + weights.response @ sky.added.T


def _from_autos(weights: Weights, values: Floats) -> Floats:
    """√(x_aa x_bb) in each spectrum ab, for values x (patches, data, sets)."""
    stokes = weights.bands.stokes
    of_autos = values.reshape(*weights.guide.shape[:3], -1)[:, autos(stokes)]
    return geometric_means(stokes, of_autos, axis=1).reshape(values.shape)


def input_scatter(weights: Weights, signal: Floats) -> Floats:
    """The scatter of C̃ for an `input_signal`, over that for the configured sky."""
    level = weights.level[..., None]
    return _from_autos(weights, ratio(np.abs(signal + level), weights.signal[..., None] + level))


def _shared_scatter(weights: Weights, signal: Floats) -> Floats:
    """√(1 + S²/(S + N)²) for an `input_signal` S: the variance between two crossed maps is
    (S + N)² + S², since they share the sky.
    """
    sky = np.abs(signal)
    return np.hypot(1, _from_autos(weights, ratio(sky, sky + weights.level[..., None])))


def added_growth(weights: Weights, sky: SmoothSky) -> Floats:
    """By what fraction added power raises W M₀ Wᵀ, with M₀ scaled to each sky: (sets, bins)."""
    # No noise is subtracted from crossed maps.
    crossed = not weights.noise.any()
    configured = _shared_scatter(weights, weights.signal[..., None])

    def variance(factors: Floats, added: Floats) -> Floats:
        signal = input_signal(weights, SmoothSky(factors[None], added[None]))
        scatter = input_scatter(weights, signal)
        if crossed:
            scatter *= _shared_scatter(weights, signal) / configured
        scaled = weights.reported * scatter[..., 0]
        return weights.guided_covariance(scaled).sum(axis=0).diagonal()

    growth = np.zeros((len(sky.added), len(weights.reported)))
    for index in np.flatnonzero(sky.added.any(axis=1)):
        factors, added = sky.factors[index], sky.added[index]
        growth[index] = ratio(variance(factors, added), variance(factors, np.zeros_like(added))) - 1
    return np.maximum(growth, 0)
