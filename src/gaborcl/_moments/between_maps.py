"""The band powers between every two of a set of simulated maps.

A band power is tᵀQ_b t. Between two maps it is x_b(i, j) = t_iᵀQ_b t_j: their cross-spectrum,
through the same weights. Each map is analysed once, and one Gram matrix for each input gives all
the pairs.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Complexes, Floats, Ints

# Maps are paired in square tiles, whose Gram matrices hold about this many values.
_TILE_VALUES = 1.2e7
_TILE_SIDES = (8, 96)
# Those, the spectra, and a copy of them.
TILE_BYTES = 3 * 4 * _TILE_VALUES


class Readout(Protocol):
    """A linear map from the pseudo-spectra of the measured pairs to `count` band powers."""

    @property
    def count(self) -> int: ...

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        """What one patch's C̃ (pairs, inputs, k) adds: (count, k)."""


class Coefficients:
    """Pseudo-coefficients as real vectors, whose dot product over one input's run of modes is C̃.

    An array of them is (maps, patches, components, modes).
    """

    def __init__(self, analyser: Analyser) -> None:
        self._analyser, self._ells = analyser, analyser.survey.ells
        self._orders = analyser.orders_seen
        self.ends: Ints = np.cumsum([0, *(2 * self._orders)])
        survey = analyser.survey
        self.shape = (len(survey.patches), survey.pairing.components, int(self.ends[-1]))

    def packed(self, alm: Complexes) -> Floats:
        """One patch's coefficients (components, m, inputs, sets) as (sets, components, modes)."""
        orders = np.arange(self._orders.max())
        exists = orders < self._orders[:, None]
        # Each m > 0 stands for −m too.
        scale = np.sqrt(np.where(orders, 2, 1) / (2 * self._ells[:, None] + 1))[exists]
        packed = np.zeros((alm.shape[-1], len(alm), len(scale)), np.complex64)
        by_input = np.zeros((*exists.shape, alm.shape[-1]), np.complex64)
        for component, by_order in enumerate(alm):
            by_input[:, : len(by_order)] = by_order[: len(orders)].swapaxes(0, 1)
            packed[:, component] = by_input[exists].T
        packed *= scale.astype(np.float32)
        return packed.view(np.float32)

    def of(self, maps: Floats, first: int = 0) -> Floats:
        """Those of maps (channels from number `first` on, Stokes parameters, pixels, sets)."""
        return np.stack([self.packed(alm) for alm in self._analyser.alms(maps, first)], 1)


def own_spectra(pairing: Pairing, ends: Ints, coefficients: Floats) -> Floats:
    """C̃ of each map by itself: (maps, patches, pairs, inputs)."""
    spectra = np.empty((*coefficients.shape[:2], len(pairing.pairs), len(ends) - 1))
    for one, out in zip(coefficients, spectra, strict=True):
        for pair, (a, b) in enumerate(zip(pairing.first, pairing.second, strict=True)):
            out[:, pair] = np.add.reduceat(one[:, a] * one[:, b], ends[:-1], axis=-1, dtype=float)
    return spectra


class Gram:
    """The products at each input of the maps `rows` and `columns` of one patch, each (maps,
    components, modes).
    """

    def __init__(self, pairing: Pairing, ends: Ints, rows: Floats, columns: Floats) -> None:
        left, right = (np.reshape(x, (-1, x.shape[-1])) for x in (rows, columns))
        gram = np.empty((len(ends) - 1, len(left), len(right)), np.float32)
        for out, (start, stop) in zip(gram, pairwise(ends.tolist()), strict=True):
            np.matmul(left[:, start:stop], right[:, start:stop].T, out=out)
        gram = gram.reshape(-1, len(rows), pairing.components, len(columns), pairing.components)
        self._pairing, self._gram = pairing, gram.transpose(2, 4, 0, 1, 3)

    def spectra(self, sign: int = 1) -> Floats:
        """C̃ (pairs, inputs, rows, columns), as the mean of both orders of the two maps. With `sign`
        −1 it is half their difference: a pair's first component is the row's in the first order.
        """
        pairing, gram = self._pairing, self._gram
        spectra = np.empty((len(pairing.pairs), *gram.shape[2:]), np.float32)
        for out, a, b in zip(spectra, pairing.first, pairing.second, strict=True):
            (np.add if sign > 0 else np.subtract)(gram[a, b], gram[b, a], out=out)
        spectra /= 2
        return spectra


class Tile(NamedTuple):
    """The numbers of some maps and of some others, and the coefficients of both."""

    rows: slice
    columns: slice
    left: Floats
    right: Floats


def tiles(pairing: Pairing, ends: Ints, groups: Sequence[Floats]) -> Iterator[Tile]:
    """The upper triangle of all the maps in `groups`, numbered one after another."""
    side = np.sqrt(_TILE_VALUES / (len(ends) * pairing.components**2))
    side = int(np.clip(side, *_TILE_SIDES))
    runs, first = [], 0
    for group in groups:
        if not len(group):
            continue
        for maps in np.array_split(group, -(-len(group) // side)):
            runs.append((slice(first, first + len(maps)), maps))
            first += len(maps)
    for (rows, left), (columns, right) in combinations_with_replacement(runs, 2):
        yield Tile(rows, columns, left, right)


def powers_between(
    pairing: Pairing, ends: Ints, groups: Sequence[Floats], readout: Readout
) -> Floats:
    """x_b(i, j) between all the maps whose coefficients are in `groups`: (bands, maps, maps)."""
    count = sum(map(len, groups))
    powers = np.empty((readout.count, count, count), np.float32)
    for rows, columns, left, right in tiles(pairing, ends, groups):
        total = np.zeros((readout.count, len(left) * len(right)), np.float32)
        for patch in range(left.shape[1]):
            spectra = Gram(pairing, ends, left[:, patch], right[:, patch]).spectra()
            total += readout.of_patch(patch, spectra.reshape(*spectra.shape[:2], -1))
        tile = total.reshape(-1, len(left), len(right))
        powers[:, rows, columns], powers[:, columns, rows] = tile, tile.mT
    return powers
