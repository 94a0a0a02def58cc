"""Wick's covariance of the pseudo-spectra of a disc on the pole (appendices E and F).

For each m, S_r(m) is the covariance of all the pseudo-coefficients due to source r: some spectra of
the sky, or the noise. For C̃ = Σ_m a b*/(2ℓ+1) and C̃′ = Σ_m c d*/(2ℓ′+1), element by element,

    χ(r, r′) = Σ_m (S_r^ac S_r′^bd + S_r^ad S_r′^bc) / (2ℓ+1)(2ℓ′+1),    M = Σ_rr′ χ(r, r′).

A cross-spectrum and polarisation only change which coefficients a, b, c and d are.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from gaborcl._moments.linalg import outer, packing
from gaborcl._progress import progress
from gaborcl._survey.fields import COMPONENTS, as_matrix, fields
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.rings import Mode, RingPatch
from gaborcl._types import Floats

# ⟨ã ã*⟩ of the noise for one m, channel and field.
NoiseModes = Callable[[Mode, int, int], Floats]
Products = dict[tuple[tuple[int, int], ...], float]

_BUFFER_ELEMENTS = 2**22
_ELEMENTS_PER_PRODUCT = 128


@dataclass(frozen=True)
class WickSums:
    """`chi` is χ, symmetrised and packed over r ≤ r′: (pairs of spectra, packed, inputs, inputs).

    `means` is each source's C̃ of each component with itself: (sources, components, channels,
    channels, inputs). The noise is the last source.
    """

    chi: Floats
    means: Floats


def white_modes(levels: Floats) -> NoiseModes:
    """White noise with σ²Δ = `levels` (channels, fields, rings)."""
    return lambda mode, channel, field: mode.noise(levels[channel, field], field)


def _products(pairing: Pairing, first: int, second: int) -> Products:
    """The products S^ac S^bd in the covariance of two spectra, as ((a, c), (b, d)): factor."""
    # The rings hold iB in place of B.
    phase = [-1j if name == "B" else 1 for name in COMPONENTS[pairing.stokes]] * pairing.channels
    shares = np.outer(pairing.shares[first], pairing.shares[second])
    components = list(zip(pairing.first.tolist(), pairing.second.tolist(), strict=True))
    found: Products = defaultdict(float)
    for (row, column), share in np.ndenumerate(shares):
        (a, b), other = components[row], components[column]
        for c, d in (other, other[::-1]):
            if factor := share * (phase[a] * phase[d] / (phase[b] * phase[c])).real:
                found[tuple(sorted([(a, c), (b, d)]))] += factor
    return found


def _add_sky(out: Floats, mode: Mode, stokes: str, skies: Floats, beams: Floats) -> None:
    """Add S = h B C_ℓ B hᵀ of each of `skies` (sources, T E B, T E B, ℓ) to `out` (sources,
    channels, T E B, inputs, channels, T E B, inputs).
    """
    channels, inputs = len(beams), out.shape[3]
    # For each component of the sky: those that it reaches, and h B (channels × those × inputs, ℓ).
    reaches = [
        (field.rows, (h * beams[:, field.rows.start, None, mode.m :]).reshape(-1, h.shape[1]))
        for field in fields(stokes)
        for h in mode.h(field.index)
    ]
    present = skies[..., mode.m :] != 0
    for source, a, b in zip(*np.nonzero(present.any(axis=-1)), strict=True):
        if b > a:
            continue
        low, high = np.flatnonzero(present[source, a, b])[[0, -1]]
        span = slice(low, high + 1)
        (rows, left), (columns, right) = reaches[a], reaches[b]
        block = (left[:, span] * skies[source, a, b, mode.m :][span]) @ right[:, span].T
        block = block.reshape(channels, rows.stop - rows.start, inputs, channels, -1, inputs)
        out[source, :, rows, :, :, columns] += block
        if a != b:
            out[source, :, columns, :, :, rows] += block.transpose(3, 4, 5, 0, 1, 2)


def _set_noise(out: Floats, mode: Mode, stokes: str, noise: NoiseModes) -> None:
    """Write S of the noise, which no two channels or fields share, to one source of `out`."""
    for field, channel in product(fields(stokes), range(len(out))):
        block = out[channel, field.rows, :, channel, field.rows]
        block[:] = noise(mode, channel, field.index).reshape(block.shape)


def _summed(first: Floats, second: Floats) -> Floats:
    """Σ_m (A_r B_r′ + A_r′ B_r)/2 of two buffers (m, sources, n, n): (packed r ≤ r′, n, n)."""
    depth, sources, size, _ = first.shape
    packed = packing(sources)
    if sources <= 2:
        total = np.einsum("mrij,msij->rsij", first, second)
        return (total[packed.row, packed.column] + total[packed.column, packed.row]) / 2
    a, b = (x.reshape(depth, sources, -1) for x in (first, second))
    total = np.empty((packed.length, size**2))
    for start in range(0, size**2, _ELEMENTS_PER_PRODUCT):
        part = slice(start, start + _ELEMENTS_PER_PRODUCT)
        left, right = (np.ascontiguousarray(x[..., part].T) for x in (a, b))
        both = left @ right.mT
        total[:, part] = packed.pack(both + both.mT).T / 2
    return total.reshape(-1, size, size)


def _runs_of_modes(
    patch: RingPatch, skies: Floats, beams: Floats, noise: NoiseModes
) -> Iterator[tuple[int, Floats, Floats]]:
    """S for runs of m: the first input that a run sees; S from there on, as (m, sources, channels,
    T E B, inputs, channels, T E B, inputs); and how many orders each m stands for.
    """
    inputs, sources = len(patch.ells), len(skies) + 1
    per_mode = sources * (beams.shape[0] * beams.shape[1] * inputs) ** 2
    depth = int(np.clip(_BUFFER_ELEMENTS // per_mode, sources, 32 + sources))
    modes = iter(progress(patch.modes(), int(patch.reach[-1]) + 1, "covariance, m"))
    first = 0
    while True:
        side = (*beams.shape[:2], inputs - first)
        run = np.zeros((depth, sources, *side, *side))
        multiplicities = []
        next_first = first
        for mode, room in zip(islice(modes, depth), run, strict=False):
            unseen = mode.first - first
            seen = room[:, :, :, unseen:, :, :, unseen:]
            _add_sky(seen, mode, patch.stokes, skies, beams)
            _set_noise(seen[-1], mode, patch.stokes, noise)
            multiplicities.append(mode.multiplicity)
            next_first = mode.first
        if not multiplicities:
            return
        yield first, run[: len(multiplicities)], np.array(multiplicities)
        first = next_first


def wick_tensor(
    patch: RingPatch,
    pairing: Pairing,
    skies: Floats,
    beams: Floats,
    noise: NoiseModes,
    spectra: Sequence[tuple[int, int]],
) -> WickSums:
    """χ between the pairs of `spectra`, in one pass over m.

    `skies` is (sources, spectra, lmax + 1) and `beams` (channels, T E B, lmax + 1).
    """
    inputs, sources = len(patch.ells), len(skies) + 1
    matrices = np.array([as_matrix(patch.stokes, sky) for sky in skies])
    products = [_products(pairing, *pair) for pair in spectra]
    chi = np.zeros((len(spectra), packing(sources).length, inputs, inputs))
    means = np.zeros((sources, len(patch.stokes), pairing.channels, pairing.channels, inputs))
    for first, run, multiplicities in _runs_of_modes(patch, matrices, beams, noise):
        means[..., first:] += np.tensordot(multiplicities, np.einsum("mraxibxi->mrxabi", run), 1)
        side = (pairing.components, inputs - first)
        s = run.reshape(len(run), sources, *side, *side)
        s *= np.sqrt(multiplicities)[:, None, None, None, None, None]
        for out, terms in zip(chi, products, strict=True):
            for ((a, c), (b, d)), factor in terms.items():
                out[:, first:, first:] += factor * _summed(s[:, :, a, :, c], s[:, :, b, :, d])
    modes = 2 * patch.ells + 1.0
    chi /= outer(modes)
    return WickSums(chi, means / modes)
