"""The covariance of band powers from one block of maps, and how well the block knows it.

For independent Gaussian maps i ≠ j, cov(D̂_b, D̂_b′) = 2 ⟨x_b(i, j) x_b′(i, j)⟩. A block holds skies
and noises apart, so the signal part is 2⟨x x′⟩ of two skies, the mixed part 4⟨x x′⟩ of a sky and a
noise, and the noise part 2⟨x x′⟩ of two noises.
"""

from dataclasses import dataclass

import numpy as np

from gaborcl._parallel import in_parallel
from gaborcl._types import Floats, Ints

SKY, NOISE = 0, 1
# For each part: the sources of its two maps, and its factor.
PARTS = ((SKY, SKY, 2.0), (SKY, NOISE, 4.0), (NOISE, NOISE, 2.0))
_VALUES_AT_ONCE = 2**22
# A block's chance power never calls for more than this factor in a variance.
_MOST_CORRECTION = 4.0


def pair_counts(skies: int, noises: int) -> Floats:
    """How many pairs of maps each part has."""
    return np.array([skies * (skies - 1) / 2, skies * noises, noises * (noises - 1) / 2])


@dataclass(frozen=True)
class Controls:
    """A block's chance power moves its variances, and can be taken out since its mean is known.

    `bands` (bands, k) are those whose power is used for each of the first bands. `means` has their
    true means for the sky and for the noise, or None where they are not known.
    """

    bands: Ints
    means: tuple[Floats | None, Floats | None]


@dataclass(frozen=True)
class Uncertainty:
    """The variance of a block's estimate of each band's variance, as a function of its size.

    It is Σ `per_map`/maps over the two sources, plus Σ `per_pair`/pairs over the three parts.
    """

    per_map: Floats
    per_pair: Floats

    def at(self, skies: int, noises: int) -> Floats:
        from_maps = 1 / np.maximum([skies, noises], 1) @ self.per_map
        return from_maps + 1 / np.maximum(pair_counts(skies, noises), 1) @ self.per_pair


class ProbeBlock:
    """`powers` is x (bands, maps, maps) for `skies` skies and then the noises.

    Only the parts `wanted` are estimated. The others are zero. Between a sky and a noise of several
    channels, x is the mean of two terms, with the noise in a pair's second channel or in its first.
    `skew` (bands, skies, noises) is half their difference.
    """

    def __init__(
        self,
        powers: Floats,
        skies: int,
        wanted: tuple[int, ...] = (0, 1, 2),
        skew: Floats | None = None,
    ) -> None:
        count = powers.shape[1]
        self._maps = (slice(0, skies), slice(skies, count))
        self.sizes = (skies, count - skies)
        self.own_powers: Floats = np.einsum("bii->bi", powers).astype(float)
        self._powers, self._skew = powers, skew
        self._wanted = [part for part in wanted if self._pairs(*PARTS[part][:2])]

    def _pairs(self, first: int, second: int) -> int:
        """How many elements of the matrix pair these sources."""
        others = self.sizes[second] - 1 if first == second else self.sizes[second]
        return max(self.sizes[first] * others, 0)

    def _between(self, first: int, second: int, bands: Ints | slice) -> Floats:
        """x between two sources, and zero between a map and itself."""
        x = self._powers[:, self._maps[first], self._maps[second]][bands].astype(float)
        if first == second:
            np.einsum("bii->bi", x)[:] = 0
        return x

    def samples(self, part: int, bands: Ints | slice = slice(None)) -> Floats:
        """Vectors (bands, pairs) whose dot products are one part of the covariance."""
        first, second, factor = PARTS[part]
        values = self._powers[:, self._maps[first], self._maps[second]][bands]
        if part not in self._wanted:
            return np.zeros((len(values), 0))
        if first == second:
            values = values[:, *np.triu_indices(self.sizes[first], 1)]
        values = values.reshape(len(values), -1).astype(float)
        return values * np.sqrt(factor / values.shape[1])

    def mixed_samples(self, has_noise: Ints, bands: Ints) -> Floats:
        """Those of the mixed part's term with one channel's noise. `has_noise` (2, bands) says if
        that is each band's first channel, and if it is its second.
        """
        assert self._skew is not None
        first, second = has_noise[..., None, None] / 2
        terms = (second + first) * self._between(SKY, NOISE, bands)
        terms += (second - first) * self._skew[bands]
        values = terms.reshape(len(bands), -1)
        return values * np.sqrt(PARTS[1][2] / max(values.shape[1], 1))

    def parts(self, bands: Ints | slice = slice(None)) -> Floats:
        """The three parts of the covariance of some bands: (3, bands, bands)."""
        each = (self.samples(part, bands) for part in range(len(PARTS)))
        return np.array([samples @ samples.T for samples in each])

    def assess(self, controls: Controls | None = None) -> tuple[Floats, Floats, Uncertainty]:
        """Each part's variances (3, bands); the factors that take the block's chance power out of
        them; and the uncertainty of their sum after that.
        """
        bands = np.arange(len(self._powers))
        step = max(1, _VALUES_AT_ONCE // self._powers[0].size // (4 if controls else 1))
        controlled, rest = np.split(bands, [len(controls.bands) if controls else 0])
        steps = [
            (some[start : start + step], used)
            for some, used in ((controlled, controls), (rest, None))
            for start in range(0, len(some), step)
        ]
        runs = in_parallel(lambda step: self._assess(*step), steps)
        variances, excess, per_map, per_pair = (np.hstack(x) for x in zip(*runs, strict=True))
        relative = np.divide(excess, variances, out=np.zeros_like(excess), where=variances > 0)
        factors = np.clip(1 - relative, 1 / _MOST_CORRECTION, _MOST_CORRECTION)
        return variances * factors, factors, Uncertainty(per_map, per_pair)

    def _assess(self, bands: Ints, controls: Controls | None) -> tuple[Floats, ...]:
        variances, excess, per_pair = np.zeros((3, len(PARTS), len(bands)))
        per_map = np.zeros((2, len(bands)))
        for part in self._wanted:
            squares = self.samples(part, bands) ** 2
            variances[part] = squares.sum(axis=1)
            per_pair[part] = squares.var(axis=1) * squares.shape[1] ** 2
        for source in (SKY, NOISE):
            source_parts = [part for part in self._wanted if source in PARTS[part][:2]]
            if not source_parts:
                continue
            size = self.sizes[source]
            influence, chance = np.zeros((len(bands), size, size)), np.zeros(len(bands))
            for part in source_parts:
                partner = sum(PARTS[part][:2]) - source
                products, scatter = self._products(source, partner, bands)
                if controls is not None and controls.means[source] is not None:
                    explained, shift = self._controlled(source, products, bands, controls)
                    products -= explained
                    if partner == source:
                        # The slope was fitted to the same maps whose power it corrects.
                        power = (explained**2).sum(axis=(1, 2)) / self._pairs(source, source)
                        shift -= 4 * power / (size * np.maximum(variances[part], 1e-300))
                    excess[part] += 4 * shift
                influence += products
                chance += scatter
            mean_square = (influence**2).sum(axis=(1, 2)) / self._pairs(source, source)
            # A map t moves the total by 4 tᵀA t/maps, whose variance is 2⟨(t_iᵀA t_j)²⟩.
            per_map[source] = 32 * np.maximum(mean_square - chance, 0)
        return variances, excess, per_map, per_pair

    def _products(self, source: int, partner: int, bands: Ints) -> tuple[Floats, Floats]:
        """t_iᵀA t_j for i ≠ j of a source, with A = Q C Q for the partner's covariance C, as the
        mean of x(i, k) x(j, k) over the partners k; and the variance of that mean.
        """
        x = self._between(source, partner, bands)
        partners = self.sizes[partner] - (2 if partner == source else 0)
        products = x @ x.mT / partners
        diagonal = np.arange(self.sizes[source])
        products[:, diagonal, diagonal] = 0
        squares = x**2
        fourth = (squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1)).sum(axis=1)
        return products, fourth / partners**2 / self._pairs(source, source)

    def _controlled(
        self, source: int, products: Floats, bands: Ints, controls: Controls
    ) -> tuple[Floats, Floats]:
        """The least-squares fit of the control bands' x(i, j) to `products`, and by how much the
        block's chance power in those bands moves the mean of tᵀA t.
        """
        chosen, means = controls.bands[bands], controls.means[source]
        assert means is not None
        x = self._between(source, source, chosen.ravel()).reshape(*chosen.shape, -1)
        size = np.maximum(np.linalg.norm(x, axis=2, keepdims=True), 1e-300)
        x /= size
        normal = np.linalg.pinv(x @ x.mT, rtol=1e-6, hermitian=True)
        slopes = normal @ (x @ products.reshape(len(bands), -1, 1))
        departures = self.own_powers[: len(means), self._maps[source]].mean(axis=1) - means
        shift = ((slopes / size)[..., 0] * departures[chosen]).sum(axis=1)
        return (slopes.mT @ x).reshape(products.shape), shift

    def common_chance(self, bands: Ints, variances: Floats) -> float:
        """The mean covariance of two of the bands' measured `variances`, as fractions of them. It
        comes of maps that have too much or too little in all the bands at once.
        """
        total = 0.0
        for source, size in enumerate(self.sizes):
            if size < 2 or len(bands) < 2:
                continue
            influence = np.zeros((len(bands), size))
            for part in (part for part in self._wanted if source in PARTS[part][:2]):
                partner = sum(PARTS[part][:2]) - source
                influence += 4 * (self._between(source, partner, bands) ** 2).mean(axis=2)
            influence /= np.maximum(variances, 1e-300)[:, None]
            together = influence.sum(axis=0).var(ddof=1) - influence.var(axis=1, ddof=1).sum()
            total += together / (size * len(bands) * (len(bands) - 1))
        return float(total)

    def redundancy(self, variances: Floats) -> Floats:
        """How far the maps' own band powers scatter beyond the pairs' `variances` (3, bands)."""
        single_map_variance = sum(
            self.own_powers[:, maps].var(axis=1) for maps in self._maps if maps.start < maps.stop
        )
        return np.maximum(single_map_variance / (variances[0] + variances[2]), 1)
