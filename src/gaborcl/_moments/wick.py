"""Wick's covariance of the pseudo-spectra of a disc on the pole (appendices E and F).

For each m, S_r(m) is the covariance of all the pseudo-coefficients due to source r: some spectra of
the sky, or the noise. For C̃ = Σ_m a b*/(2ℓ+1) and C̃′ = Σ_m c d*/(2ℓ′+1), element by element,

    χ(r, r′) = Σ_m (S_r^ac S_r′^bd + S_r^ad S_r′^bc) / (2ℓ+1)(2ℓ′+1),    M = Σ_rr′ χ(r, r′).

A cross-spectrum and polarisation only change which coefficients a, b, c and d are.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from gaborcl._moments.linalg import outer, packing
from gaborcl._progress import progress
from gaborcl._survey.fields import COMPONENTS, as_matrix, fields, pairs
from gaborcl._survey.rings import Mode, RingPatch
from gaborcl._types import Floats

# ⟨ã ã*⟩ of the noise for one m, channel and field.
NoiseModes = Callable[[Mode, int, int], Floats]
Products = dict[tuple[tuple[int, int], ...], float]

_BUFFER_ELEMENTS = 2**22
_ELEMENTS_PER_PRODUCT = 128


@dataclass(frozen=True)
class Tensor:
    """`chi` is χ, symmetrised and packed over r ≤ r′: (pairs of spectra, packed, inputs, inputs).

    `means` is each source's C̃ of each component with itself: (sources, components, channels,
    channels, inputs). The noise is the last source.
    """

    chi: Floats
    means: Floats


def white_modes(levels: Floats) -> NoiseModes:
    """White noise with σ²Δ = `levels` (channels, fields, rings)."""
    return lambda mode, channel, field: mode.noise(levels[channel, field], field)


def _products(stokes: str, channels: int, first: int, second: int) -> Products:
    """The products of S in the covariance of two spectra, with their factors.

    Coefficients are numbered by component, then channel. The rings hold iB in place of B.
    """

    def ways(spectrum: int) -> set[tuple[int, int]]:
        x, y = pairs(stokes)[spectrum]
        orders = [(x, y), (y, x)][:channels]
        return {(a * channels, b * channels + channels - 1) for a, b in orders}

    phase = np.repeat([-1j if name == "B" else 1 for name in COMPONENTS[stokes]], channels)
    found: Products = defaultdict(float)
    count = len(ways(first)) * len(ways(second))
    for (a, b), pair in product(sorted(ways(first)), sorted(ways(second))):
        for c, d in (pair, pair[::-1]):
            if sign := (phase[a] * phase[d] / (phase[b] * phase[c])).real:
                found[tuple(sorted([(a, c), (b, d)]))] += sign / count
    return found


def _fill(out: Floats, mode: Mode, stokes: str, sources: Floats, beams: Floats) -> None:
    """Add S of each of `sources` (sources, components, components, ℓ) to `out` (sources,
    coefficients, inputs, coefficients, inputs).
    """
    channels, inputs, seen = len(beams), out.shape[2], []
    for field in fields(stokes):
        for h in mode.h(field.index):
            beam = beams[:, field.rows.start, None, mode.m :]
            rows = slice(field.rows.start * channels, field.rows.stop * channels)
            seen.append(
                (rows, (h.reshape(field.parts, 1, inputs, -1) * beam).reshape(-1, h.shape[1]))
            )
    present = sources[..., mode.m :] != 0
    for r, a, b in zip(*np.nonzero(present.any(axis=-1)), strict=True):
        if b <= a:
            low, high = np.flatnonzero(present[r, a, b])[[0, -1]]
            (rows, left), (columns, right), span = seen[a], seen[b], slice(low, high + 1)
            block = (left[:, span] * sources[r, a, b, mode.m :][span]) @ right[:, span].T
            block = block.reshape(-1, inputs, len(right) // inputs, inputs)
            out[r, rows, :, columns] += block
            if a != b:
                out[r, columns, :, rows] += block.transpose(2, 3, 0, 1)


def _summed(first: Floats, second: Floats) -> Floats:
    """Σ_m (A_r B_r′ + A_r′ B_r)/2 of two buffers (m, sources, n, n): (packed r ≤ r′, n, n)."""
    depth, sources, size, _ = first.shape
    packed = packing(sources)
    if sources <= 2:
        total = np.einsum("mrij,msij->rsij", first, second)
        return np.asarray((total[packed.row, packed.column] + total[packed.column, packed.row]) / 2)
    a, b = (x.reshape(depth, sources, -1) for x in (first, second))
    total = np.empty((packed.length, size**2))
    for start in range(0, size**2, _ELEMENTS_PER_PRODUCT):
        part = slice(start, start + _ELEMENTS_PER_PRODUCT)
        left, right = (np.ascontiguousarray(x[..., part].T) for x in (a, b))
        both = left @ right.mT
        total[:, part] = packed.pack(both + both.mT).T / 2
    return total.reshape(-1, size, size)


def wick_tensor(
    patch: RingPatch,
    skies: Floats,
    beams: Floats,
    noise: NoiseModes,
    spectra: Sequence[tuple[int, int]],
) -> Tensor:
    """χ between the pairs of `spectra`, in one pass over m.

    `skies` is (sources, spectra, lmax + 1) and `beams` (channels, components, lmax + 1).
    """
    inputs, channels, components = len(patch.ells), len(beams), beams.shape[1]
    count, size = len(skies) + 1, channels * components
    sources = np.array([as_matrix(patch.stokes, sky) for sky in skies])
    products = [_products(patch.stokes, channels, *pair) for pair in spectra]
    chi = np.zeros((len(spectra), packing(count).length, inputs, inputs))
    means = np.zeros((count, components, channels, channels, inputs))
    depth = int(np.clip(_BUFFER_ELEMENTS // (count * (size * inputs) ** 2), count, 32 + count))
    modes, first = iter(progress(patch.modes(), int(patch.reach[-1]) + 1, "covariance, m")), 0
    while True:
        buffer = np.zeros((depth, count, size, inputs - first, size, inputs - first))
        filled, later = 0, first
        for mode, whole in zip(islice(modes, depth), buffer, strict=False):
            own, later = whole[:, :, mode.first - first :, :, mode.first - first :], mode.first
            _fill(own, mode, patch.stokes, sources, beams)
            for field, channel in product(fields(patch.stokes), range(channels)):
                rows = slice(
                    field.rows.start * channels + channel, field.rows.stop * channels, channels
                )
                block = own[-1, rows, :, rows]
                block[:] = noise(mode, channel, field.index).reshape(block.shape)
            powers = np.einsum("raibi->rabi", own).reshape(count, *(components, channels) * 2, -1)
            means[..., mode.first :] += mode.multiplicity * np.einsum("rxaxbi->rxabi", powers)
            own *= np.sqrt(mode.multiplicity)
            filled += 1
        if not filled:
            break
        for out, terms in zip(chi, products, strict=True):
            for ((a, c), (b, d)), factor in terms.items():
                left, right = buffer[:filled, :, a, :, c], buffer[:filled, :, b, :, d]
                out[:, first:, first:] += factor * _summed(left, right)
        first = later
    chi /= outer(2 * patch.ells + 1.0)
    return Tensor(chi, means / (2 * patch.ells + 1))
