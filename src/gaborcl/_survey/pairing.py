"""Which spectra there are: the components of all the maps, and the pairs that are measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gaborcl._survey.fields import COMPONENTS, SPECTRA
from gaborcl._types import Floats, Ints


class Pair(NamedTuple):
    """The spectrum `name`, such as EB, of channel `first`'s E with channel `second`'s B."""

    first: int
    second: int
    name: str


@dataclass(frozen=True)
class Pairing:
    """A component is one channel's T, E or B, and they are numbered channel by channel.

    Every two channels are paired, and with `autos` each channel with itself too. Between two
    channels TE and ET are different pairs. A *spectrum* of the sky, such as TE, is the mean over
    all its pairs, with the weights `mixing`.
    """

    stokes: str
    channels: int = 1
    autos: bool = True

    @property
    def components(self) -> int:
        return self.channels * len(self.stokes)

    @cached_property
    def mixing(self) -> Floats:
        """ω_ab, the share of channel a times channel b in a spectrum. It sums to 1."""
        measured = np.ones((self.channels, self.channels))
        if not self.autos:
            np.fill_diagonal(measured, 0)
        return measured / measured.sum()

    @cached_property
    def channel_pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a, b in np.argwhere(np.triu(self.mixing)).tolist()]

    @cached_property
    def pairs(self) -> list[Pair]:
        """Channel pair by channel pair: the sky's spectra, then those in the other order."""
        names = SPECTRA[self.stokes]
        swapped = tuple(name[::-1] for name in names if name[0] != name[1])
        return [
            Pair(a, b, name)
            for a, b in self.channel_pairs
            for name in (names if a == b else names + swapped)
        ]

    @cached_property
    def runs(self) -> dict[tuple[int, int], slice]:
        """The pairs of each two channels."""
        channels = [pair[:2] for pair in self.pairs]
        return {
            both: slice(channels.index(both), channels.index(both) + channels.count(both))
            for both in self.channel_pairs
        }

    def _component(self, channel: int, letter: str) -> int:
        return channel * len(self.stokes) + COMPONENTS[self.stokes].index(letter)

    @cached_property
    def first(self) -> Ints:
        """Each pair's first component."""
        return np.array([self._component(pair.first, pair.name[0]) for pair in self.pairs])

    @cached_property
    def second(self) -> Ints:
        """Each pair's second component."""
        return np.array([self._component(pair.second, pair.name[1]) for pair in self.pairs])

    @cached_property
    def spectrum_of(self) -> Ints:
        """The spectrum of the sky that each pair measures."""
        names = SPECTRA[self.stokes]
        measured = [pair.name if pair.name in names else pair.name[::-1] for pair in self.pairs]
        return np.array([names.index(name) for name in measured])

    @cached_property
    def shares(self) -> Floats:
        """The weight of each pair in each spectrum: (spectra, pairs)."""
        shares = np.zeros((len(SPECTRA[self.stokes]), len(self.pairs)))
        for index, (pair, spectrum) in enumerate(zip(self.pairs, self.spectrum_of, strict=True)):
            # E of a with E of b is also E of b with E of a.
            orders = 2 if pair.first != pair.second and pair.name[0] == pair.name[1] else 1
            shares[spectrum, index] = orders * self.mixing[pair.first, pair.second]
        return shares

    def averaged(self, values: Floats) -> Floats:
        """Values (..., pairs, inputs) as those of the spectra: (..., spectra × inputs)."""
        return (self.shares @ values).reshape(*values.shape[:-2], -1)

    def products(self, values: Floats) -> Floats:
        """x_A x_B of each pair AB, for values (channels, T E B, ...) such as beams."""
        by_component = values.reshape(self.components, *values.shape[2:])
        return by_component[self.first] * by_component[self.second]

    def mean_product(self, values: Floats) -> Floats:
        """Σ ω_ab x_a x_b, for values (channels, ...)."""
        return (np.tensordot(self.mixing, values, 1) * values).sum(axis=0)

    def noise_level(self, noise: Floats) -> Floats:
        """The noise power that sets a spectrum's errors, given each channel's (channels, ...)."""
        return np.sqrt(np.abs(self.mean_product(noise)))

    def beside_signal(self, noise: Floats) -> Floats:
        """Σ_a (ωω)_aa N_a, of each channel's noise (channels, ...). By Wick's formula, a mode's
        spectrum has 4 S times this in its variance.
        """
        return np.tensordot((self.mixing @ self.mixing).diagonal(), noise, 1)

    def noise_noise(self, products: Floats) -> Floats:
        """2 Σ ω_ab² N_a N_b, the rest of that variance, of `products` (channels, channels, ...)."""
        return 2 * np.tensordot(self.mixing**2, products)

    def noise_bias(self, noise: Floats) -> Floats:
        """What each channel's own noise (channels, spectra, ...) adds to the pairs: (pairs, ...).

        Channels have independent noise, so a pair of two gets none.
        """
        bias = np.zeros((len(self.pairs), *noise.shape[2:]))
        for index, pair in enumerate(self.pairs):
            if pair.first == pair.second:
                bias[index] = noise[pair.first, self.spectrum_of[index]]
        return bias

    def as_matrix(self, sky: Floats, noise: Floats) -> Floats:
        """The covariance (components, components, ...) of the maps, given the `sky` in that form
        and each component's own `noise` (components, ...).
        """
        total, diagonal = np.array(sky, float), np.arange(self.components)
        total[diagonal, diagonal] += noise
        return total

    def wick(self, covariance: Floats) -> Floats:
        """cov(ab, cd) = S_ac S_bd + S_ad S_bc of one mode's spectra, (pairs, pairs, ...), from the
        covariance S of its components.
        """
        a, b, c, d = self.first[:, None], self.second[:, None], self.first, self.second
        total = covariance[a, c] * covariance[b, d]
        total += covariance[a, d] * covariance[b, c]
        return total
