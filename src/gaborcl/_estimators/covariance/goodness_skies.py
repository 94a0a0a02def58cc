"""The simulated skies on which the distribution of χ² is measured.

Where maps are cheap these are many new ones. Elsewhere they are mixtures of the probes' own maps.
A mixture of Gaussian maps is another such map, and n of them give about n²/3 whose χ² are nearly
independent.
"""

from math import prod

import numpy as np

from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._moments.between_maps import Gram, Tile, tiles
from gaborcl._moments.linalg import outer
from gaborcl._moments.probe_maps import ProbeMaps
from gaborcl._parallel import in_parallel
from gaborcl._simulation.random import Stream, generator
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.splits import Splits
from gaborcl._types import Floats

# New skies are many for small patches, where the tail of χ² is long and they cost little.
_VALUES, _NEW_SKIES = 1.6e7, (128, 1024)
# So many mixtures are made, of at most so many skies and as many noises.
_MIXTURES, _MOST_MIXED = 256, 96


def new_skies(values: float) -> int:
    """How many are drawn if none are mixed, where the patches of one hold so many values."""
    return int(np.clip(_VALUES / values, *_NEW_SKIES))


def are_mixed(values: float) -> bool:
    """Whether such skies are so costly that any probes' maps are mixed instead."""
    return new_skies(values) < _MIXTURES


def drawn_spectra(simulator: Simulator, pair_weights: PairWeights, noise_maps: int) -> Floats:
    """C̃ (skies, patches, pairs, inputs) of new skies with their noise."""

    def of_chunk(start: int) -> Floats:
        columns = list(range(start, min(start + simulator.chunk, count)))
        maps = simulator.skies(columns, Stream.CALIBRATION_SKY)
        maps = simulator.observed(maps, columns, Stream.CALIBRATION_NOISE)
        return pair_weights.with_noise(simulator.analyser.measured_spectra(maps))

    count = min(new_skies(prod(simulator.shape)), noise_maps)
    simulator.prepare()
    simulator.analyser.prepare()
    return np.concatenate(list(in_parallel(of_chunk, range(0, count, simulator.chunk))))


def _orthonormal(rng: np.random.Generator, count: int, size: int) -> Floats:
    """For each mixture, so many orthonormal vectors: (mixtures, count, size)."""
    if not size:
        return np.zeros((_MIXTURES, count, 0))
    return np.linalg.qr(rng.normal(size=(_MIXTURES, size, count))).Q.mT


def _forms(rng: np.random.Generator, skies: int, noises: int, splits: Splits | None) -> Floats:
    """A (mixtures, maps, maps), such that Σ A_ij C̃(i, j) is what is measured of each mixture."""
    sky = _orthonormal(rng, 1, skies)[:, 0]
    if splits is None:
        return outer(np.hstack([sky, _orthonormal(rng, 1, noises)[:, 0]]))
    of_splits = np.sqrt(splits.variances)[:, None] * _orthonormal(rng, len(splits), noises)
    forms = outer(np.hstack([sky, splits.weights @ of_splits]))
    forms[:, skies:, skies:] -= of_splits.mT @ splits.noise_form @ of_splits
    return forms


def mixed_spectra(simulator: Simulator, pair_weights: PairWeights, maps: ProbeMaps) -> Floats:
    """The same of mixtures of the maps that a block holds."""

    def of_tile(tile: Tile) -> Floats:
        orders = 1 if tile.rows == tile.columns else 2
        own = orders * forms[:, tile.rows, tile.columns].reshape(len(forms), -1)
        found = []
        for left, right in zip(tile.left.swapaxes(0, 1), tile.right.swapaxes(0, 1), strict=True):
            spectra = Gram(maps.pairing, maps.ends, left, right).spectra()
            found.append(own @ spectra.reshape(-1, own.shape[1]).T)
        return np.stack(found, axis=1).astype(float)

    groups, channels = [held[:_MOST_MIXED] for held in maps.held], simulator.survey.channels
    # Two crossed channels measure only the means of their splits.
    splits = channels[0].splits if len(channels) == 1 else None
    rng = generator(simulator.seed, Stream.MIXTURES, 0)
    forms = _forms(rng, len(groups[0]), len(groups[1]), splits).astype(np.float32)
    total = sum(in_parallel(of_tile, tiles(maps.pairing, maps.ends, groups)))
    return pair_weights.with_noise(np.asarray(total))
